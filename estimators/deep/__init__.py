"""The likelihood-map network with the (q, v) tracker. Importing this does not import torch."""
