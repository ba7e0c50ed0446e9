"""Working as one of several ranks. The only importer of mpi4py."""
