//! The `regrow` command: a thin tool over the library, for trying, choosing and checking codes.

mod advise;
mod atomic;
mod chart;
mod decode;
mod demo;
mod encode;
mod layout;
mod manifest;
mod output;
mod plan;
mod repair;
mod size;
mod status;
mod store;
mod verify;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

use crate::status::Status;

/// Rebuild lost erasure-coded shards with the least network traffic.
#[derive(Parser)]
#[command(version, after_help = status::HELP)]
struct Arguments {
    /// Print the result, or the error, as JSON
    #[arg(long, global = true, display_order = 100)]
    json: bool,

    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Encode a file, lose each shard in turn, repair it, and compare several codes
    Demo(demo::Arguments),
    /// Cut a file into shards, and write them and a manifest to a folder
    #[command(
        after_help = "Example:\n  regrow encode backup.tar store --profile \"long k=10 m=4 sub_chunks=16\""
    )]
    Encode(encode::Arguments),
    /// Rebuild a store's missing or damaged shards
    ///
    /// If shards are missing or of the wrong length, only the planned ranges of their helpers are
    /// read, and what is rebuilt is checked. If none is, or a helper proves to be damaged, the
    /// whole store is checked and all damage is mended. A shard is replaced only by a whole and
    /// checked one.
    Repair(repair::Arguments),
    /// Get the file back from a store, even one with missing or damaged shards
    Decode(decode::Arguments),
    /// Check every byte of a store against its checksums, and change nothing
    #[command(after_help = status::HELP)]
    Verify(verify::Arguments),
    /// Show who reads and sends what in a repair, beside plain decoding
    #[command(
        after_help = "Example:\n  regrow plan --profile \"clay k=10 m=4\" --lost 3 --shard-size 4MiB"
    )]
    Plan(plan::Arguments),
    /// List the profiles worth considering for k and m, and what each trades
    #[command(
        after_help = "Example:\n  regrow advise --k 10 --m 4 --shard-size 1MiB --least-read 4KiB"
    )]
    Advise(advise::Arguments),
}

fn run(Arguments { json, command }: &Arguments) -> anyhow::Result<Status> {
    match command {
        Command::Demo(arguments) => output::report(&demo::run(arguments)?, *json)?,
        Command::Encode(arguments) => output::report(&encode::run(arguments)?, *json)?,
        Command::Repair(arguments) => output::report(&repair::run(arguments)?, *json)?,
        Command::Decode(arguments) => output::report(&decode::run(arguments)?, *json)?,
        Command::Plan(arguments) => output::report(&plan::run(arguments)?, *json)?,
        Command::Advise(arguments) => output::report(&advise::run(arguments)?, *json)?,
        Command::Verify(arguments) => {
            let report = verify::run(arguments)?;
            output::report(&report, *json)?;
            return Ok(report.status);
        }
    }
    Ok(Status::Ok)
}

fn main() -> ExitCode {
    let status = match Arguments::try_parse() {
        Ok(arguments) => run(&arguments).unwrap_or_else(|error| {
            let status = Status::of(&error);
            output::failure(status, &format!("{error:#}"), arguments.json);
            status
        }),
        Err(error) if error.use_stderr() && std::env::args_os().any(|word| word == "--json") => {
            let message = error.to_string();
            output::failure(
                Status::Usage,
                message.trim_start_matches("error: ").trim_end(),
                true,
            );
            Status::Usage
        }
        Err(error) => error.exit(),
    };
    ExitCode::from(status as u8)
}
