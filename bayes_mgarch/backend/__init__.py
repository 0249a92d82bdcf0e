"""The PyTensor ops of the recursions, and the tape that evaluates a graph of them."""
