//! The completions and the manual page.

use crate::sandbox::Sandbox;

#[test]
fn bash_completes_commands_and_options() {
    let script = r#"source <("$0" completions bash); COMP_WORDS=(regrow decode --sal) COMP_CWORD=2
        _regrow regrow --sal decode; echo "${COMPREPLY[*]}""#;
    let output = Sandbox::new(0).shell(&format!("bash -c '{script}' \"$0\""));
    assert_eq!(output.stdout, b"--salvage\n", "{output:?}");
}

#[test]
fn the_page_has_every_command_and_the_exit_codes() {
    let sandbox = Sandbox::new(0);
    let text = |line: &str| String::from_utf8(sandbox.shell(line).stdout).unwrap();
    let (page, help) = (text("\"$0\" manual"), text("\"$0\" --help"));
    let listed = help.lines().skip_while(|line| *line != "Commands:").skip(1);
    let names = listed.map_while(|line| line.split_whitespace().next());
    for name in names
        .filter(|name| *name != "help")
        .chain(["shards repair"])
    {
        let heading = format!(".SH \"REGROW {}", name.to_uppercase());
        assert!(page.contains(&heading), "{heading}");
    }
    assert!(page.contains("EXIT STATUS") && page.contains(r"\-\-salvage"));
}
