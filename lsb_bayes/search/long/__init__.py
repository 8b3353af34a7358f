"""The search of `auto` on a long recording whose curves change more often than an ordinary spline can follow."""
