"""Tensor batches of trees and their combinatorics. The files here serve both families."""
