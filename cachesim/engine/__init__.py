"""The one compiled loop. It owns residency, capacity and all counting."""
