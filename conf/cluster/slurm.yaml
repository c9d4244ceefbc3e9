# A Ray of its own on the nodes of the Slurm job that the command runs in.
name: slurm
