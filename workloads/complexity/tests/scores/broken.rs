//! Files that do not parse, in part or at all.

use paceline_complexity::source::Unreadable;
use rand::{RngExt, SeedableRng, rngs::StdRng};

use crate::support::{functions, read};

/// A file's name, what comes before its functions, one function of complexity 2, and what comes after.
const FORMS: [[&str; 4]; 9] = [
    ["a.py", "", "def NAME(a):\n    if a:\n        g(a)\n", ""],
    [
        "a.py",
        "class A:\n",
        "    def NAME(a):\n        if a:\n            g(a)\n",
        "",
    ],
    [
        "a.js",
        "",
        "function NAME(a) {\n  if (a) {\n    g(a);\n  }\n}\n",
        "",
    ],
    [
        "a.ts",
        "export class A {\n",
        "  NAME(a: A) {\n    if (a) {\n      g(a);\n    }\n  }\n",
        "}\n",
    ],
    [
        "a.rs",
        "impl A {\n",
        "    fn NAME(a: A) {\n        if a {\n            g(a);\n        }\n    }\n",
        "}\n",
    ],
    [
        "a.go",
        "package a\n",
        "func NAME(a A) {\n\tif a {\n\t\tg(a)\n\t}\n}\n",
        "",
    ],
    [
        "A.java",
        "class A {\n",
        "  void NAME(A a) {\n    if (a) {\n      g(a);\n    }\n  }\n",
        "}\n",
    ],
    [
        "a.c",
        "",
        "static int\nNAME(int a)\n{\n  if (a) {\n    g(a);\n  }\n}\n",
        "",
    ],
    [
        "a.cpp",
        "class A {\n public:\n",
        "  int NAME(int a) {\n    if (a) {\n      g(a);\n    }\n  }\n",
        "};\n",
    ],
];

fn file(
    [_, before, function, after]: [&str; 4],
    count: usize,
    mut edit: impl FnMut(usize, String) -> String,
) -> String {
    let each = |number| edit(number, function.replace("NAME", &format!("f{number}")));
    let functions: String = (0..count).map(each).collect();
    format!("{before}{functions}{after}")
}

#[test]
fn the_functions_around_a_syntax_error_keep_their_scores_and_lines() {
    let mut rng = StdRng::seed_from_u64(1);
    let typos = ["g(a", "g(a))", "g(a]", "g(\"a)", "g({a)", "g(a) \\ a"];
    for form in FORMS {
        let count = 40;
        let whole = file(form, count, |_, function| function);
        let whole = read(form[0], whole.as_bytes()).unwrap();
        for typo in typos {
            let broken_one = rng.random_range(0..count);
            let source = file(form, count, |number, function| {
                if number == broken_one {
                    function.replace("g(a)", typo)
                } else {
                    function
                }
            });
            let reading = read(form[0], source.as_bytes()).unwrap();
            let is_sound = |name: &str| !name.ends_with(&format!("f{broken_one}"));
            let expected = whole
                .blocks
                .iter()
                .filter(|it| !it.is_class && is_sound(&it.name));
            let found = reading.blocks.iter().filter(|it| !it.is_class);
            assert!(
                found.eq(expected),
                "{} {typo}: {}",
                form[0],
                functions(&reading)
            );
            let unread = reading.gap.unwrap().bytes as usize;
            assert!(
                (10..2 * form[2].len()).contains(&unread),
                "{} {typo}: {unread}",
                form[0]
            );
        }
    }
}

#[test]
fn a_file_that_is_cut_short_keeps_its_first_functions() {
    for form in FORMS {
        let source = file(form, 3, |_, function| function);
        let cut = &source[..source.rfind("a)").unwrap()];
        let reading = read(form[0], cut.as_bytes()).unwrap();
        assert_eq!(
            functions(&reading).replace("A.", ""),
            "f0=2 f1=2",
            "{}",
            form[0]
        );
        assert!(reading.gap.is_some());
    }
}

#[test]
fn prose_is_not_code_in_any_language() {
    for [name, ..] in FORMS {
        let reading = read(
            name,
            b"This file has moved to another place.\nSee the docs\n",
        );
        assert!(
            matches!(reading, Err(Unreadable::Syntax { .. })),
            "{name}: {reading:?}"
        );
    }
}

#[test]
fn no_mix_of_tokens_brings_a_parser_down() {
    let words = "( ) ( ) { } { } [ ] < > ; , : :: . = => -> && || ? * & ~ @ $ # ! a B 1 'c' \"d\" \n \n fn func def class struct enum record \
        impl trait match if else for new operator requires try catch default template namespace extern \n#if\n \n#else\n \n#endif\n";
    let words: Vec<_> = words.split(' ').collect();
    let mut rng = StdRng::seed_from_u64(2);
    for [name, ..] in FORMS {
        let mut with_functions = 0;
        for _ in 0..1500 {
            let mut source = String::new();
            // Brackets are kept in pairs, since other text is refused before it is scanned.
            let mut closers = Vec::new();
            for _ in 0..rng.random_range(1..25) {
                source += match words[rng.random_range(0..words.len())] {
                    ")" | "}" | "]" => closers.pop().unwrap_or(""),
                    word => {
                        closers.extend(
                            "({["
                                .find(word)
                                .and_then(|at| ")}]".get(at..at + word.len())),
                        );
                        word
                    }
                };
                source.push(' ');
            }
            source.extend(closers.into_iter().rev());
            let sound = FORMS.iter().find(|form| form[0] == name).unwrap();
            source += &format!("\n{}", file(*sound, 1, |_, function| function));
            let reading = read(name, source.as_bytes());
            with_functions += usize::from(reading.is_ok_and(|it| !it.blocks.is_empty()));
        }
        assert!(with_functions > 1000, "{name}: {with_functions}");
    }
}

#[test]
fn endless_nesting_and_chains_end_in_an_answer() {
    let parts = [
        "(",
        "[",
        "{",
        "a<",
        "a=>",
        "!",
        "a?b:",
        "<a>",
        "`${",
        "(a=",
        "new ",
        "if(a)",
        "a+",
        "a.",
        "a()",
        "match ",
        "fn a ",
        "class a ",
        "operator ",
        "a::",
        "#if a\n",
        "a(){",
        "r#",
        "a(b) c; {} ",
    ];
    for name in ["a.js", "a.tsx", "a.rs", "a.go", "A.java", "a.cpp"] {
        for part in parts {
            let source = format!("x = {}a", part.repeat(60_000 / part.len()));
            // A parser that had no limits would overflow its stack here, or take hours.
            let _ = read(name, source.as_bytes());
        }
    }
    let nested = format!("x = {}{}", "[".repeat(100_000), "]".repeat(100_000));
    let chain = format!("x = {}a", "a+".repeat(2_000_000));
    for (name, source) in [("a.c", &nested), ("a.js", &nested), ("a.js", &chain)] {
        let reason = read(name, source.as_bytes()).unwrap_err();
        assert_eq!(reason, Unreadable::TooDeep { line: 1 }, "{name}");
    }
}
