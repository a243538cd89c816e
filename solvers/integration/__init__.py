"""Running a model forward in time.

There are two integrators, and each has a reason.

- CVODES (simulation.py) is adaptive and copes with stiffness. It runs single paths, and traces cycles.
- Dormand and Prince's explicit order 8 takes thousands of columns at once, which CVODES would take one by one.
  stepping.py writes it as a CasADi function, so that a year has derivatives. replay.py runs it adaptively over all of
  a solution's intervals together, and hands a stiff model to CVODES.

The sweep's schemes (indirect/schemes.py) stand apart, because each must be exactly the adjoint of its forward pass.
"""
