//! The `regrow` command: a thin tool over the library, for trying, choosing and checking codes.

mod demo;

use std::io::Write;
use std::process::ExitCode;

use clap::{Parser, Subcommand};

/// Rebuild lost erasure-coded shards with the least network traffic.
#[derive(Parser)]
#[command(version)]
struct Arguments {
    /// Print the result as JSON
    #[arg(long, global = true)]
    json: bool,

    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Encode a file, lose each shard in turn, repair it, and compare several codes
    Demo(demo::Arguments),
}

fn run(arguments: Arguments) -> anyhow::Result<()> {
    let Command::Demo(demo) = arguments.command;
    let report = demo::run(&demo)?;
    let mut out = std::io::stdout().lock();
    if arguments.json {
        writeln!(out, "{}", serde_json::to_string_pretty(&report)?)?;
    } else {
        write!(out, "{report}")?;
    }
    Ok(())
}

fn main() -> ExitCode {
    match run(Arguments::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("regrow: {error:#}");
            ExitCode::FAILURE
        }
    }
}
