"""The PyTensor ops of the recursions, and the tape that evaluates a graph of them.

No statistics is done here. The folder makes the likelihood and its derivatives fast, in the words
of automatic differentiation:

- An *op* is one operation in a PyTensor graph, and its *kernel* is the compiled loop that runs it.
- A *pushforward* is forward-mode differentiation. It takes a small change in the inputs (a
  *tangent*, named d_x) to the change in the outputs, and gives each observation's score.
- A *pullback* is reverse-mode differentiation. It takes the derivative of the log likelihood in
  the outputs (a *cotangent*, named g_x) to that in the inputs, and gives the gradient.
- A *packed* symmetric matrix is its vech, and a *pair* is one entry of that.
"""
