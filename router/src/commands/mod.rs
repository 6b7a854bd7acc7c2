//! One module for each thing that the binary can be asked to do.

pub(crate) mod breakers;
pub(crate) mod check;
pub(crate) mod demo;
pub(crate) mod impact;
pub(crate) mod plan;
pub(crate) mod schema;
pub(crate) mod serve;

/// A command's error is printed as it is, and makes the exit code 1.
pub(crate) type Outcome = Result<(), Box<dyn std::error::Error>>;

/// Writes a command's result. A reader that has seen enough, such as `head`, is no error.
fn print(text: &str) -> Outcome {
    use std::io::{ErrorKind, Write};

    match std::io::stdout().write_all(text.as_bytes()) {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(()),
    }
}

/// The index of a subgraph that was named on the command line.
fn subgraph_index(supergraph: &fusegate_planner::Supergraph, name: &str) -> Result<usize, String> {
    let names = || supergraph.subgraphs().iter().map(|subgraph| &*subgraph.name);
    let unknown =
        || format!("there is no subgraph `{name}`; the supergraph has {}", Vec::from_iter(names()).join(", "));
    names().position(|known| known == name).ok_or_else(unknown)
}
