//! The command line, with a module for each command.

mod admin_client;
mod breakers;
mod check;
#[cfg(feature = "demo")]
mod demo;
mod drill;
mod impact;
mod import;
mod incidents;
mod plan;
mod proxy;
mod schema;
mod serve;

use clap::{Parser, Subcommand};

use crate::hooks::InstalledHooks;
use crate::lifecycle::Files;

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
    #[cfg(feature = "demo")]
    Demo(demo::Options),
    /// Put the breakers behind another router, by relaying its calls to the subgraphs
    Proxy(proxy::Arguments),
    /// Check the config and the supergraph, and say what each breaker will do
    Check(check::Arguments),
    /// Print the fetches that an operation would make
    Plan(plan::Arguments),
    /// Say what an outage of each subgraph would cost
    Impact(impact::Arguments),
    /// Print a Fusegate config for an Apollo Router one
    Import(import::Arguments),
    /// Print the config file's JSON Schema, for editors
    Schema,
    /// Show a running router's breakers, or lock or reset one
    Breakers(breakers::Arguments),
    /// List a running router's incidents, or print the report of one as Markdown
    Incidents(incidents::Arguments),
    /// Rehearse an outage on a running router: start, list or end a drill
    Drill(drill::Arguments),
}

impl Cli {
    /// `defaults` stand in for files that the command line does not name.
    pub(crate) fn run(self, defaults: Files, hooks: InstalledHooks) -> CommandResult {
        let files = self.files.or(defaults);
        let Some(command) = self.command else {
            return serve::run(files, hooks);
        };
        match command {
            #[cfg(feature = "demo")]
            Command::Demo(options) => {
                if files.config.is_some() || files.supergraph.is_some() {
                    eprintln!(
                        "The demo has its own config and supergraph, and reads neither file."
                    );
                }
                demo::run(&options)
            }
            Command::Proxy(arguments) => proxy::run(&arguments, files, &hooks),
            Command::Check(arguments) => check::run(&arguments, files, &hooks),
            Command::Plan(arguments) => plan::run(&arguments, &files),
            Command::Impact(arguments) => impact::run(&arguments, &files),
            Command::Import(arguments) => import::run(&arguments),
            Command::Schema => schema::run(),
            Command::Breakers(arguments) => breakers::run(arguments, &files),
            Command::Incidents(arguments) => incidents::run(&arguments, &files),
            Command::Drill(arguments) => drill::run(arguments, &files),
        }
    }
}

/// A command's error is printed as it is, and makes the exit code 1.
pub(crate) type CommandResult = Result<(), Box<dyn std::error::Error>>;

/// Writes a command's result. A reader that has seen enough, such as `head`, is no error.
fn print(text: &str) -> CommandResult {
    use std::io::{ErrorKind, Write};

    match std::io::stdout().write_all(text.as_bytes()) {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(()),
    }
}

/// The index of a subgraph that was named on the command line.
fn subgraph_index(supergraph: &fusegate_planner::Supergraph, name: &str) -> Result<usize, String> {
    let names: Vec<&str> = supergraph
        .subgraphs()
        .iter()
        .map(|subgraph| &*subgraph.name)
        .collect();
    let index = names.iter().position(|known| *known == name);
    index.ok_or_else(|| {
        format!(
            "there is no subgraph `{name}`; the supergraph has {}",
            names.join(", ")
        )
    })
}
