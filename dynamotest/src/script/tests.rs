use super::*;

const EVERY_STEP: &str = r#"cluster nodes=4 r=2 w=1 mode=ring sync=50ms relays=on seed=7
alice: put cart milk at 0
put "a b" "\xff\x0a\"é" at 1 blind w=all pw=2 within 1s500ms &
put cart "at" at 2 over milk &
delete cart at 3 context {0:1,1:2}
expect stale
bob: get cart at 0 r=quorum
expect milk {0:1}, ""
local cart at 1
expect nothing
crash 1 for 2s
crash 2
recover 2
gossip 0
expect error timeout
wait
wait 5ms
wait for 1
partition 0 1 | 2
cut 0 to 1
lose request 0 to 1
lose reply 1 to 0
duplicate 2 to 3
delay 3 to 2 by 50ms
heal
put big a*8KiB at 0
put small "a*8KiB" at 0
hold
hold reply 1 to 0 with milk a*8KiB
await request 0 to 1
deliver reply 1 to 0 number 2
drop request 2 to 3
release request 0 to 1
release
freeze 1
thaw 1
restart 3
kill 2
reboot 1
powercut 1
breakdisk 1
stop 1
stall 1
slowsync 1 by 120ms
mend 1
put cart tea at 0 over milk routed
put cart jam at 0 context of big w=2 id=a7 within 5ms
delete cart at 1 found
backup 1
restore 1
join 4
leave 4
remove 2 at 0
"#;

#[test]
fn every_step_is_printed_as_it_was_read() {
    assert_eq!(EVERY_STEP.parse::<Script>().unwrap().to_string(), EVERY_STEP);
}

#[test]
fn a_script_may_be_typed_and_saved_in_many_ways() {
    let clean = "cluster nodes=3 r=2 w=1\nalice: put k \"a b\" at 0 &\ncrash 1 for 2s\ngossip 0\n";
    let typed = "Cluster Nodes = 3, R=2 # small\r\n\tAlice :PUT k “a b” at node 0&\r\n\r\n\
                 crash 1 for 2 seconds; gossip at 0 // done";
    let utf16: Vec<u8> =
        format!("\u{FEFF}{typed}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let legacy = [b"# caf\xe9\n", typed.as_bytes()].concat();
    for form in [typed.as_bytes(), &utf16, &legacy] {
        assert_eq!(Script::from_bytes(form).unwrap().to_string(), clean);
    }
}

#[test]
fn the_mark_of_a_failing_step_may_begin_a_line() {
    let plain = "cluster nodes=3\nput k \">\" at 0\nget k at 2\nal: get k at 1".parse::<Script>();
    let pasted =
        "> cluster nodes=3\n    put k > at 0\n  > get k at 2   # nothing\n\t>al: get k at 1";
    assert_eq!(pasted.parse(), Ok(plain.unwrap()));
    assert!("get k at 0; > get k at 1".parse::<Script>().is_err());
}

#[test]
fn a_mistake_gets_its_line_and_its_cure() {
    let cases = [
        ("gosip 0", "the nearest known one is gossip"),
        ("put k at 0", "the value is missing"),
        ("put k two words at 0", "needs quotes; write it like `put cart milk at 0`"),
        ("get k at 3", "the cluster has nodes 0 to 2"),
        ("put k \"open at 0", "add \""),
        ("put k b at 0 over x", "no step before this one puts x"),
        ("expect a", "only a read has values"),
        ("wait 5", "with its unit"),
        ("crash 1 for 500ms", "whole seconds"),
        ("partition 0 | 0", "named twice"),
        ("gossip 0 1", "`1` does not belong here"),
        ("put k b at 0 routed", "add mode=ring"),
        ("delete k at 0 found", "add mode=ring"),
        ("slowsync 0 by 1s", "add sync=always"),
        ("cluster r=2", "before all steps"),
    ];
    for (line, cure) in cases {
        let message = format!("put k a at 0\n\n{line}").parse::<Script>().unwrap_err();
        assert!(message.starts_with("line 3: ") && message.contains(cure), "{message}");
    }
    let message = "cluster versoning=vector".parse::<Script>().unwrap_err();
    assert!(message.starts_with("line 1: unknown key `versoning`"), "{message}");
}

#[path = "../../../tests/it/fuzz/mutate.rs"]
mod mutate;

#[test]
fn fuzz_scripts() {
    mutate::fuzz(
        &[EVERY_STEP.as_bytes(), b"a : put k 'v' at 0; get k at 1 # c\nexpect v {0:1}"],
        |bytes| {
            Script::from_bytes(bytes).is_ok_and(|script| {
                // The shrinker and the reports rely on this.
                assert_eq!(
                    script.to_string().parse::<Script>().map(|again| again.to_string()),
                    Ok(script.to_string())
                );
                true
            })
        },
    );
}
