"""What builds and checks the manual. It is no part of the package."""
