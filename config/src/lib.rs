//! Fusegate's settings: a file and the environment in, checked values out.
