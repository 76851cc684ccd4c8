# `. examples/loopback.sh` keeps this shell's IOCs and clients on this computer, on a port of their own.
export EPICS_CA_SERVER_PORT=5164 EPICS_CAS_SERVER_PORT=5164
export EPICS_CA_ADDR_LIST=127.0.0.1 EPICS_CA_AUTO_ADDR_LIST=NO
export EPICS_CAS_INTF_ADDR_LIST=127.0.0.1
export EPICS_CAS_BEACON_ADDR_LIST=127.0.0.1 EPICS_CAS_AUTO_BEACON_ADDR_LIST=NO
