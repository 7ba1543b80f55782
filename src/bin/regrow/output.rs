//! What the user sees: reports, errors and progress.

use std::fmt::Display;
use std::io::{self, ErrorKind, Write};
use std::path::PathBuf;

use anyhow::{Context, Result};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde::Serialize;

use crate::status::Status;

/// Prints a command's result. A reader that has stopped listening is no failure.
pub fn report(report: &(impl Serialize + Display), json: bool) -> Result<()> {
    let text = if json {
        serde_json::to_string_pretty(report)? + "\n"
    } else {
        report.to_string()
    };
    print(&text)
}

pub fn print(text: &str) -> Result<()> {
    let mut out = io::stdout().lock();
    match out.write_all(text.as_bytes()).and_then(|()| out.flush()) {
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(()),
        result => result.context("cannot write to standard output"),
    }
}

/// Prints an error to standard error and, if asked, as JSON to standard output.
pub fn failure(status: Status, message: &str, json: bool) {
    // If these writes fail there is nobody left to tell, and the exit code still says it.
    let _ = writeln!(io::stderr(), "regrow: {message}");
    if json {
        let error = serde_json::json!({
            "error": { "kind": status, "exit_code": status as u8, "message": message }
        });
        let _ = writeln!(io::stdout(), "{error:#}");
    }
}

/// A bar on standard error, drawn only if that is a terminal, and cleared when it is dropped.
pub fn progress(verb: &'static str, total_bytes: Option<u64>) -> ProgressBar {
    let (bar, template) = match total_bytes {
        Some(bytes) => (
            ProgressBar::new(bytes),
            "{msg} {wide_bar} {bytes}/{total_bytes}, {eta} left",
        ),
        None => (ProgressBar::no_length(), "{msg} {bytes}"),
    };
    let style =
        ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
    bar.with_style(style)
        .with_message(verb)
        .with_finish(ProgressFinish::AndClear)
}

pub fn names(paths: &[PathBuf]) -> Vec<String> {
    paths.iter().map(|it| it.display().to_string()).collect()
}

pub fn list(shards: &[usize]) -> String {
    let numbers: Vec<String> = shards.iter().map(usize::to_string).collect();
    numbers.join(", ")
}
