"""What the programs need of the machine: atomic files, compilation, running as a service, and the terminal."""
