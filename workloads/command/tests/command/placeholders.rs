//! What a command is given for each placeholder.

use serde_json::json;

use crate::rig::{Rig, printed};

/// Items that a shell would split, expand or run if it read them as code.
const AWKWARD: [&str; 7] = [
    "two  words",
    "-n",
    "*",
    "$(echo run); `echo run` 'q' \"q\" {}",
    "back\\slash\\",
    "a\nb",
    "日本語",
];

#[test]
fn each_form_runs_as_often_as_its_placeholder_says() {
    let range = json!({"start": -1, "end": 2});
    assert_eq!(
        printed(json!({"command": ["echo", "<{}>"], "range": range})),
        "<-1>\n<0>\n<1>\n"
    );
    assert_eq!(
        printed(json!({"command": ["echo", "{items}"], "range": range})),
        "-1 0 1\n"
    );
    assert_eq!(
        printed(json!({"command": "echo {start}..{end}", "range": range})),
        "-1..2\n"
    );
    assert_eq!(
        printed(json!({"command": "echo {start} {end}", "range": {"end": 1e15}})),
        "0 1000000000000000\n"
    );
    assert_eq!(printed(json!({"command": ["echo", "once"]})), "once\n");
}

#[test]
fn an_item_is_text_wherever_it_stands_in_a_script() {
    let expected: String = AWKWARD.iter().map(|item| format!("[{item}]\n")).collect();
    for script in [
        r"printf '[%s]\n' {}",
        r#"printf '%s\n' "[{}]""#,
        r"printf '%s\n' '[{}]'",
        r#"printf '%s\n' "$(printf '[%s]' {})""#,
        r#"x=`printf '[%s]' {}`; printf '%s\n' "$x""#,
        r"show() { printf '[%s]\n' {}; }; set -- other; show",
        r#"printf '%s\n' "$(case x in y) ;; x) printf '[%s]' {};; esac)""#,
        r#"printf '%s\n' "$(if :; then case x in (x) case y in y) printf '[';; esac esac; fi){}]""#,
        r#"printf '%s\n' "$(: case; printf '[%s' {})]""#,
        "# it's a comment\nprintf '[%s]\\n' {}",
        "cat <<END\n[{}]\nEND",
        ": <<'END'\nit's\nEND\nprintf '[%s]\\n' {}",
        r"printf '[%s]\n' {items}",
        r#"printf '[%s]\n' "{items}""#,
    ] {
        for command in [
            json!(script),
            json!(["sh", "-c", script]),
            json!(["env", "bash", "-eo", "pipefail", "-c", script]),
        ] {
            assert_eq!(
                printed(json!({"command": command, "items": AWKWARD})),
                expected,
                "{command}"
            );
        }
    }
}

#[test]
fn a_script_keeps_its_own_arguments() {
    let command = json!(["sh", "-c", "echo $0 $1 $2 {}", "name", "first", "{}"]);
    assert_eq!(
        printed(json!({"command": command, "items": ["x"]})),
        "name first x x\n"
    );
}

#[test]
fn arithmetic_takes_an_item_only_if_it_is_a_number() {
    let command = json!(["bash", "-c", "echo $(( ({} + 1) * 2 )) {}"]);
    let mut rig =
        Rig::new(json!({"command": command, "items": ["20", "-3", "a[$(echo run >&2)]"]}));
    let stderr = rig.run(0..3).error.unwrap().stderr.unwrap();
    assert_eq!(stderr, "a[$(echo run >&2)] is not a whole number\n");
    assert_eq!(rig.stdout(), b"42 20\n-4 -3\n");
}

#[test]
fn the_parts_of_a_path_have_placeholders() {
    let items = ["in/a.b/song.old.wav", "plain", "/.hidden"];
    let expected = "in/a.b/song.old song.old.wav in/a.b song.old\nplain plain . plain\n/.hidden .hidden / .hidden\n";
    for command in [
        json!(["echo", "{.}", "{/}", "{//}", "{/.}"]),
        json!("echo {.} {/} {//} {/.}"),
    ] {
        assert_eq!(
            printed(json!({"command": command, "items": items})),
            expected
        );
    }
}

#[test]
fn doubled_braces_and_shell_variables_are_not_placeholders() {
    assert_eq!(
        printed(json!({"command": "end=7; echo '{{}} {{start}} {x}' ${end}"})),
        "{} {start} {x} 7\n"
    );
}

#[test]
fn an_item_that_is_not_utf8_passes_unchanged() {
    for command in [json!(["printf", "%s", "{}"]), json!("printf %s {}")] {
        assert_eq!(
            Rig::new(json!({"command": command, "items": [{"base64": "Y2Fm6f8="}]})).finish(),
            b"caf\xe9\xff"
        );
    }
}

#[test]
fn listed_items_stay_within_the_systems_limit_on_arguments() {
    let long: Vec<String> = (0..5000).map(|number| format!("{number:01000}")).collect();
    let lines = printed(json!({"command": ["printf", "%s\\n", "{items}"], "items": long}));
    assert!(lines.lines().eq(&long));
    let counts =
        printed(json!({"command": "/bin/echo {items} | wc -w", "range": {"end": 300_000}}));
    let counts = counts
        .lines()
        .map(|count| count.trim().parse::<u64>().unwrap());
    assert_eq!(counts.sum::<u64>(), 300_000);
}

#[test]
fn a_slot_stops_between_items_at_the_time_limit() {
    let mut rig = Rig::new(json!({"command": ["echo", "{}"], "range": {"end": 100}}));
    assert_eq!(rig.job.run(&mut rig.slot, 0..100, 0.0).done, 1);
}

#[test]
fn a_number_does_not_become_part_of_the_variable_before_it() {
    let job = json!({"command": "echo $NAME{}", "range": {"end": 2}, "env": {"NAME": "run-"}});
    assert_eq!(printed(job), "run-0\nrun-1\n");
}

#[test]
fn a_product_fills_its_names_with_plain_text_and_leaves_other_braces_alone() {
    let product = json!({"word": AWKWARD, "end": {"start": 1, "end": 3}, "in": ["d/x.y"]});
    let script = r"printf '%s|' {word} '{end}' {in/.} {in//} {{word}} {other} {2} {#}; echo";
    let line = |word, number| format!("{word}|{number}|x|d|{{word}}|{{other}}|{{2}}|{{#}}|\n");
    let expected: String = AWKWARD
        .iter()
        .map(|word| line(word, 1) + &line(word, 2))
        .collect();
    assert_eq!(
        printed(json!({"command": script, "product": product})),
        expected
    );
    let numbers =
        json!({"command": ["echo", "{}", "{b}"], "product": {"b": [0.5, true], "a": ["x"]}});
    assert_eq!(printed(numbers), "b=0.5 a=x 0.5\nb=true a=x true\n");
}
