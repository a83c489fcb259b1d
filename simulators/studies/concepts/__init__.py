"""Zhang: which generating sets to install, each plant being run at its best."""
