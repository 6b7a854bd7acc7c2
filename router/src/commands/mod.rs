//! One module for each thing that the binary can be asked to do.

pub(crate) mod serve;

/// A command's error is printed as it is, and makes the exit code 1.
pub(crate) type Outcome = Result<(), Box<dyn std::error::Error>>;
