"""What every layer needs: errors, units, parameters, safe files and compilation."""
