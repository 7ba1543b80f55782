//! The `regrow` command: it keeps stores of files, repairs other programs' shards, and helps to choose a code.

mod access;
mod advise;
mod atomic;
mod bench;
mod ceph_profile;
mod chart;
mod columns;
mod custody;
mod decode;
mod decoder;
mod demo;
mod encode;
mod folders;
mod holdings;
mod layout;
mod manifest;
mod manual;
mod output;
mod plan;
mod process;
mod repair;
mod rescue;
mod rows;
mod shards;
mod sites;
mod size;
mod spread;
mod status;
mod store;
mod timing;
mod tune;
mod verify;

use std::io::{self, Write};
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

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
    /// Cut a file into shards, and write them and a manifest to one folder or several
    #[command(
        after_help = "Example:\n  regrow encode backup.tar store --profile \"long k=10 m=4 sub_chunks=16\""
    )]
    Encode(encode::Arguments),
    /// Rebuild a store's missing or damaged shards
    ///
    /// If shards are missing or of the wrong length, only the planned ranges of their helpers are
    /// read, and what is rebuilt is checked. If none is, or a helper proves to be damaged, the
    /// whole store is checked and all damage is mended. A shard is replaced only by a whole and
    /// checked one, and a file that may be of value is kept in a folder regrow-kept beside it.
    Repair(repair::Arguments),
    /// Get the file back from a store, even one with missing or damaged shards
    Decode(decode::Arguments),
    /// Check every byte of a store against its checksums, and change nothing
    #[command(after_help = status::HELP)]
    Verify(verify::Arguments),
    /// Check or repair the bare shard files of another program
    #[command(subcommand)]
    Shards(shards::Command),
    /// Show who reads and sends what in a repair, beside plain decoding
    #[command(
        after_help = "Example:\n  regrow plan --profile \"clay k=10 m=4\" --lost 3 --shard-size 4MiB"
    )]
    Plan(plan::Arguments),
    /// Recommend a profile for your store, and show what it and its alternatives cost
    #[command(
        after_help = "Examples:\n  regrow advise --k 10 --m 4 --object-size 64MiB --medium disk --second-away 20%\n  regrow advise --k 8 --m 3 --object-size 4MiB --ceph"
    )]
    Advise(advise::Arguments),
    /// Time encoding and repair on this machine
    Bench(bench::Arguments),
    /// Measure how best to use this processor, and print that for REGROW_TUNING
    #[command(
        after_help = "It takes a few seconds and 512 MiB. Run it on an idle machine.\n\nExample:\n  export REGROW_TUNING=\"$(regrow tune)\""
    )]
    Tune,
    /// Turn a stock Ceph profile into the plugin=regrow one that stores the same bytes
    ///
    /// Prints the pairs for `ceph osd erasure-code-profile set`, or fails and says why there are
    /// none. Keys that the stock plugin ignores are left out, with a note on standard error.
    #[command(
        after_help = "Example:\n  ceph osd erasure-code-profile get NAME | regrow ceph-profile"
    )]
    CephProfile(ceph_profile::Arguments),
    /// Print the completions for a shell
    #[command(after_help = "Example:\n  source <(regrow completions bash)")]
    Completions { shell: clap_complete::Shell },
    /// Print the manual page
    #[command(after_help = "Example:\n  regrow manual | man -l -")]
    Manual,
}

fn run(Arguments { json, command }: &Arguments) -> anyhow::Result<Status> {
    process::fail_without_memory(*json);
    // A run whose result can reach no one had better not start.
    output::stdout()?;
    regrow::Tuning::from_environment()?;
    match command {
        Command::Bench(arguments) => output::report(&bench::run(arguments)?, *json)?,
        Command::Tune => output::report(&tune::run()?, *json)?,
        Command::Demo(arguments) => output::report(&demo::run(arguments)?, *json)?,
        Command::Encode(arguments) => output::report(&encode::run(arguments)?, *json)?,
        Command::Repair(arguments) => output::report(&repair::run(arguments)?, *json)?,
        Command::Plan(arguments) => output::report(&plan::run(arguments)?, *json)?,
        Command::Advise(arguments) => output::report(&advise::run(arguments, *json)?, *json)?,
        Command::CephProfile(arguments) => {
            let report = ceph_profile::run(arguments)?;
            // Standard output holds the profile alone, for a shell to substitute.
            for note in report.notes.iter().filter(|_| !json) {
                let _ = writeln!(io::stderr(), "regrow: note: {note}");
            }
            output::report(&report, *json)?;
        }
        Command::Completions { .. } | Command::Manual if *json => {
            return Err(Status::Usage.error("this command has no result in JSON"));
        }
        Command::Completions { shell } => {
            output::print(&manual::completions(*shell, Arguments::command())?)?;
        }
        Command::Manual => output::print(&manual::page(Arguments::command())?)?,
        Command::Decode(arguments) => {
            let report = decode::run(arguments, *json)?;
            if arguments.is_piped() {
                let _ = write!(io::stderr(), "{report}");
            } else {
                output::report(&report, *json)?;
            }
            return Ok(report.status);
        }
        Command::Shards(command) => {
            let report = shards::run(command)?;
            output::report(&report, *json)?;
            return Ok(report.status);
        }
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
