//! End-to-end tests against the real `fusegate` binary, one module for each feature.

mod edge;
mod support;
