"""Channel Access on caproto's protocol layer, with a receive and send path fit for 1 kHz."""
