//! The judge stays apart from the UE that it judges, and the voice library from the C codecs.

use std::process::Command;

/// The names of a package and of all that it depends on through these kinds of edge.
fn tree(package: &str, edges: &str) -> Vec<String> {
    let output = Command::new(env!("CARGO"))
        .args([
            "tree",
            "--locked",
            "--offline",
            "--prefix=none",
            "--package",
            package,
            "--edges",
            edges,
        ])
        .output()
        .unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let tree = String::from_utf8(output.stdout).unwrap();
    tree.lines().filter_map(|line| line.split(' ').next()).map(str::to_owned).collect()
}

/// `ecall-modem`, `ecall-ivs` and `ecall-sim` all depend on the core, so this rules them out too.
#[test]
fn the_judge_does_not_depend_on_the_core() {
    let names = tree("ecall-judge", "normal,build,dev");
    assert!(
        names.contains(&"ecall-sip".into()) && !names.contains(&"ecall-core".into()),
        "{names:?}"
    );
}

#[test]
fn the_codec_loader_builds_on_the_voice_library_alone() {
    let ours = |package| {
        let mut names = tree(package, "normal,build");
        names.retain(|name| name.starts_with("ecall-") && name != "ecall-sip");
        names
    };
    assert_eq!(ours("ecall-codecs"), ["ecall-codecs", "ecall-media"]);
    assert_eq!(ours("ecall-media"), ["ecall-media"]);
}

#[test]
fn the_qmi_messages_need_no_runtime_and_no_other_crate_of_ours() {
    let mut names = tree("ecall-qmi", "normal,build");
    names.retain(|name| name.starts_with("ecall-") || ["tokio", "libc"].contains(&name.as_str()));
    assert_eq!(names, ["ecall-qmi"]);
}

/// It reaches `ecall-qmi` through the agent, but must not use it: a mistake could then cancel out.
#[test]
fn the_virtual_module_has_qmi_messages_of_its_own() {
    let manifest = include_str!("../../../crates/ecall-sim/Cargo.toml");
    assert!(manifest.contains("ecall-ivs") && !manifest.contains("ecall-qmi"));
}
