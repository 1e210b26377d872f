"""What every layer needs: array types, argument checks, warnings and devices."""
