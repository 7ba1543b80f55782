//! `regrow completions` and `regrow manual`, made from the description of the arguments.

use anyhow::Result;
use clap::Command;
use clap_complete::Shell;
use clap_mangen::Man;

pub fn completions(shell: Shell, mut command: Command) -> Result<String> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut command, "regrow", &mut script);
    Ok(String::from_utf8(script)?)
}

/// One page, with a section for each command.
pub fn page(command: Command) -> Result<String> {
    let mut command = command.disable_help_subcommand(true);
    command.build();
    let (man, mut page) = (Man::new(command.clone()), Vec::new());
    man.render_title(&mut page)?;
    man.render_name_section(&mut page)?;
    man.render_synopsis_section(&mut page)?;
    man.render_options_section(&mut page)?;
    man.render_extra_section(&mut page)?;
    let mut page = String::from_utf8(page)?.replace(".SH EXTRA\n", ".SH \"EXIT STATUS\"\n.nf\n");
    add_commands(&command, &mut page)?;
    Ok(page)
}

fn add_commands(parent: &Command, page: &mut String) -> Result<()> {
    for command in parent.get_subcommands() {
        if command.has_subcommands() {
            add_commands(command, page)?;
            continue;
        }
        let (man, mut parts) = (Man::new(command.clone()), Vec::new());
        man.render_synopsis_section(&mut parts)?;
        man.render_description_section(&mut parts)?;
        man.render_options_section(&mut parts)?;
        let name = command.get_bin_name().unwrap_or_default().to_uppercase();
        let parts = String::from_utf8(parts)?.replace(".SH ", ".SS ");
        page.push_str(&format!(".SH \"{name}\"\n.fi\n{parts}"));
    }
    Ok(())
}
