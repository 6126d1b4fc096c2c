"""Measurements that take too long for the tests. Run one from the checkout: python -m benchmarks.solver.paper"""
