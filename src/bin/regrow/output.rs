//! What the user sees: reports, errors and progress.

use std::fmt::Display;
use std::fs::File;
use std::io::{self, ErrorKind, Write};
use std::os::fd::AsFd;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use rustix::fs::OFlags;
use serde::Serialize;

use crate::status::Status;

pub const UNWRITABLE: &str = "cannot write to standard output";

/// Standard output, unbuffered. Rust's own handle reports success where it is not open for writing.
pub fn stdout() -> Result<File> {
    let file = File::from(
        io::stdout()
            .as_fd()
            .try_clone_to_owned()
            .context(UNWRITABLE)?,
    );
    let is_open = rustix::fs::fcntl_getfl(&file)?.intersects(OFlags::WRONLY | OFlags::RDWR);
    ensure!(is_open, "{UNWRITABLE}: it is closed");
    Ok(file)
}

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
        result => result.context(UNWRITABLE),
    }
}

/// Prints an error to standard error and, if asked, as JSON to standard output.
pub fn failure(status: Status, message: &str, json: bool) {
    let [error, result] = failure_texts(status, message, json);
    // If these writes fail there is nobody left to tell, and the exit code still says it.
    let _ = io::stderr().write_all(error.as_bytes());
    let _ = print(&result);
}

/// What [`failure`] prints to standard error, and to standard output.
pub fn failure_texts(status: Status, message: &str, json: bool) -> [String; 2] {
    let error = serde_json::json!({
        "error": { "kind": status, "exit_code": status as u8, "message": message }
    });
    let result = json.then(|| format!("{error:#}\n"));
    [format!("regrow: {message}\n"), result.unwrap_or_default()]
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

/// The advice to repair a store, as a command that a shell takes as it stands.
pub fn repair_advice(folders: &[PathBuf]) -> String {
    let word = |name: String| {
        let is_plain = |c: char| c.is_ascii_alphanumeric() || "/._-".contains(c);
        let here = if name.starts_with('-') { "./" } else { "" };
        if name.chars().all(is_plain) {
            format!("{here}{name}")
        } else {
            format!("'{here}{}'", name.replace('\'', r"'\''"))
        }
    };
    // A name that is not UTF-8 would be printed as another folder's.
    if folders.iter().any(|folder| folder.to_str().is_none()) {
        return "Run `regrow repair --scan` on the same folders.".into();
    }
    let words: Vec<String> = names(folders).into_iter().map(word).collect();
    format!(
        "Run `regrow repair --scan {}`. Add any folder of the store that you left out.",
        words.join(" ")
    )
}

pub fn list(shards: &[usize]) -> String {
    let numbers: Vec<String> = shards.iter().map(usize::to_string).collect();
    numbers.join(", ")
}
