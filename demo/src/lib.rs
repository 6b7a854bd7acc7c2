//! A small shop of subgraphs with fault switches, for Fusegate's demo and tests.
