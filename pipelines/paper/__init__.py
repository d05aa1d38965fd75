"""The experiments of Ji et al. (doi:10.1109/ACCESS.2018.2888928), and frmap's accuracy targets."""
