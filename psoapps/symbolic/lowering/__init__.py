"""The lowering of a design problem's formulas to a factorable `Program`."""
