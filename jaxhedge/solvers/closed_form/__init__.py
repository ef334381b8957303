"""The hedge on listed strikes under a budget alone, in closed form."""
