//! The command line.

use clap::{Parser, Subcommand};

use crate::commands::{self, Outcome};
use crate::files::Files;

/// A GraphQL federation router that keeps a graph answering when its subgraphs fail.
///
/// Without a command, it serves the supergraph.
#[derive(Parser)]
#[command(version)]
pub(crate) struct Cli {
    #[command(flatten)]
    files: Files,
    #[command(subcommand)]
    command: Option<Command>,
}

#[derive(Subcommand)]
enum Command {
    /// Serve a small shop of subgraphs that you can break and heal
    Demo(commands::demo::Options),
    /// Check the config and the supergraph, and say what each breaker will do
    Check,
    /// Print the fetches that an operation would make
    Plan(commands::plan::Arguments),
    /// Say what an outage of each subgraph would cost
    Impact(commands::impact::Arguments),
    /// Print the config file's JSON Schema, for editors
    Schema,
    /// Show a running router's breakers, or lock or reset one
    Breakers(commands::breakers::Arguments),
}

impl Cli {
    pub(crate) fn run(self) -> Outcome {
        let Some(command) = self.command else { return commands::serve::run(self.files) };
        match command {
            Command::Demo(options) => commands::demo::run(&options),
            Command::Check => commands::check::run(&self.files),
            Command::Plan(arguments) => commands::plan::run(&arguments, &self.files),
            Command::Impact(arguments) => commands::impact::run(&arguments, &self.files),
            Command::Schema => commands::schema::run(),
            Command::Breakers(arguments) => commands::breakers::run(arguments, &self.files),
        }
    }
}
