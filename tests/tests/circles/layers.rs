//! The judge stays apart from the UE that it judges.

use std::process::Command;

/// `ecall-modem`, `ecall-ivs` and `ecall-sim` all depend on the core, so this rules them out too.
#[test]
fn the_judge_does_not_depend_on_the_core() {
    let output = Command::new(env!("CARGO"))
        .args(["tree", "--locked", "--offline", "--package=ecall-judge", "--prefix=none"])
        .output()
        .unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let tree = String::from_utf8(output.stdout).unwrap();
    let names: Vec<_> = tree.lines().filter_map(|line| line.split(' ').next()).collect();
    assert!(names.contains(&"ecall-sip") && !names.contains(&"ecall-core"), "{tree}");
}
