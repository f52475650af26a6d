//! Random command lines with awkward arguments. Each is made from a seed, and prints the same every time.

use std::{env, ops::Range};

use crate::{comparison::assert_same_as_gnu, dice::Dice, shell::Target};

const USUAL_CASES: u64 = 100;

/// What arguments are made of, as bash reads it between `$'` and `'`.
const FRAGMENTS: &[&str] = &[
    "a", "b", "Ab", "0", "12", "x.y", ".", ".", ".gz", "/", "/", "d/", " ", " ", "  ", r"\t",
    r"\n", r"\r", r"\'", "\"", r"\\", "$HOME", "`", "*", "?", "[a]", "~", "#", ";", "&", "|", ">",
    "(", "!", "=", ",", ",", ":", "%", "-", "-n", "--", "{}", "{1}", "{", "é", "日本", r"\xff",
    r"\x80", r"\x01",
];

const PLACEHOLDERS: &[&str] = &[
    "{}", "{}", "{.}", "{/}", "{//}", "{/.}", "{#}", "{1}", "{2}", "{3}", "{-1}", "{1.}", "{2/}",
    "{1//}", "{-2/.}",
];

const PLUS_PLACEHOLDERS: &[&str] = &[
    "{+/}",
    "{+.}",
    "{+..}",
    "{..}",
    "{...}",
    "{/..}",
    "{:-none}",
    "{:1}",
    "{:1:2}",
    "{#a}",
    "{##.*/}",
    "{#.*/}",
    "{%.gz}",
    "{%b.*}",
    "{%%b.*}",
    "{/a/X}",
    "{//[ab]/_}",
    "{/#a/}",
    "{/%b/Y}",
    "{^a}",
    "{^^[ab]}",
    "{,A}",
    "{,,A}",
    "{1+.}",
    "{2%b}",
];

const BATCHES: &[&str] = &[
    "-n1",
    "-n2",
    "-N0",
    "-N1",
    "-N2",
    "-N3",
    "-L1",
    "-L2",
    "-m",
    "-X",
    "-X",
    "--xargs",
    "-X -n3",
    "-m -N2",
    "-X -s 150",
    "-m -s 120",
    "--xargs -s 200",
];

impl Dice {
    fn argument(&mut self) -> String {
        let fragments = self.several(0..5, |random| random.pick(FRAGMENTS));
        format!("$'{}'", fragments.concat())
    }

    fn arguments(&mut self, range: Range<usize>) -> String {
        self.several(range, Self::argument).join(" ")
    }

    fn command_word(&mut self, has_plus: bool) -> String {
        let parts = self.several(1..4, |random| match random.number(0..10) {
            0..3 => random.pick(&["x", "-", "_y", " ", "=", "z "]),
            3..7 if has_plus => random.pick(PLUS_PLACEHOLDERS),
            _ => random.pick(PLACEHOLDERS),
        });
        format!("'{}'", parts.concat())
    }

    fn line(&mut self) -> String {
        match self.number(0..10) {
            0..2 => self.pipe_line(),
            2 => self.failing_line(),
            3 => self.table_line(),
            _ => self.argument_line(),
        }
    }

    fn argument_line(&mut self) -> String {
        let has_plus = self.chance(0.3);
        let quotes = self.chance(0.2);
        let delimiter = self.maybe(0.3, &["-0", "-0", "-d,", "-d '/ '"]);
        let options = [
            self.pick(&["-j1", "-kj2", "-k -j3"]),
            self.maybe(0.4, BATCHES),
            self.maybe(
                0.2,
                &["--tag", "--tagstring '{1/}:{.}'", "--tagstring '<{}>'"],
            ),
            self.maybe(0.4, &["--dry-run", "--dry-run", "-v", "--lb"]),
            self.maybe(0.2, &["-C,", "-C ' '", "--colsep '[/.]'", r"-C '\s+'"]),
            self.maybe(
                0.2,
                &[
                    "-r",
                    "--trim lr",
                    "--trim r",
                    "--link",
                    "-E a",
                    "--skip-first-line",
                ],
            ),
            if has_plus { "--plus" } else { "" }.to_owned(),
            if quotes { "-q" } else { "" }.to_owned(),
            delimiter.clone(),
        ];
        let mut options = options.join(" ");
        if has_plus {
            // With -N0, these placeholders would show parts of a marker that GNU parallel uses inside.
            options = options.replace("-N0", "-N1");
        }
        let program = match self.number(0..4) {
            0 => "echo",
            1 => "/bin/echo",
            _ if quotes => r"printf '[%s]\n'",
            _ => r#"printf '"[%s]\n"'"#,
        };
        let words = self
            .several(0..4, |random| random.command_word(has_plus))
            .join(" ");
        let (record, shown) = self.record();
        if record.starts_with("--results") {
            // With both, GNU parallel prints the names of its temporary files.
            options = options.replace("--lb", "");
        }
        let call = format!("parallel {options} {record} {program} {words}");
        if self.chance(0.3) {
            let ending = if delimiter == "-0" { r"\0" } else { r"\n" };
            return format!(
                "printf '%s{ending}' {} | {call}{shown}",
                self.arguments(1..9)
            );
        }
        // GNU parallel does not divide a last batch that is full if a linked source has arguments left.
        let may_fill_last_batch = options.contains("-X -n") || options.contains("-m -N");
        let linking = if may_fill_last_batch { ":::" } else { ":::+" };
        let more_sources = self.several(0..3, |random| {
            let separator = random.pick(&[":::", ":::", linking]);
            format!("{separator} {}", random.arguments(1..3))
        });
        format!(
            "{call} ::: {} {}{shown}",
            self.arguments(1..5),
            more_sources.join(" ")
        )
    }

    /// An option that records the run, and the commands that then print the record.
    fn record(&mut self) -> (&'static str, &'static str) {
        match self.number(0..16) {
            0 | 1 => ("--joblog log", "; echo $?; test ! -e log || timeless log"),
            2 => ("--results out.csv", "; echo $?; timeless out.csv"),
            3 => ("--results out.json", "; echo $?; timeless out.json"),
            _ => ("", ""),
        }
    }

    /// Its input has a header, and quoted fields if it is a CSV.
    fn table_line(&mut self) -> String {
        let is_csv = self.chance(0.5);
        let (format, options) = if is_csv {
            (r#""%s","%s"\n"#, "--csv")
        } else {
            (r"%s,%s\n", "-C,")
        };
        let fields = self.several(1..7, Self::argument).join(" ");
        // A quotation mark in a field of a CSV is written twice.
        let mut fields = fields.replace('"', "\"\"");
        if is_csv {
            // GNU parallel changes the encoding of other characters in a CSV.
            fields.retain(|character| character.is_ascii());
            fields = fields.replace(r"\x80", "").replace(r"\xff", "");
        }
        let named = [
            "{one}", "{two}", "{one.}", "{two/}", "x{one//}", "{two/.}", "{}", "{2}", "{three}",
        ];
        let words = self.several(0..4, |random| random.pick(&named)).join(" ");
        let more = self.maybe(
            0.5,
            &[
                "--tag",
                "--tagstring {two}",
                "--dry-run",
                "-N2",
                "--trim n",
                "-q",
            ],
        );
        let call = format!("parallel -kj2 {options} --header : {more} echo {words}");
        format!("(echo one,two; printf '{format}' {fields}) | {call}")
    }

    fn pipe_line(&mut self) -> String {
        let data = self.several(0..40, |random| {
            random.pick(&["a", "bcd", r"\n", r"\n", r"\n>", ">", ";", r"\xff"])
        });
        let separators = [
            "--recstart '>'",
            "--recend ';'",
            r"--recend '\n' --recstart '>'",
            "--regexp --recend '[;>]'",
        ];
        let options = [
            self.maybe(0.5, &separators),
            self.maybe(0.8, &["--block 3", "--block 8", "--block 13", "--block 30"]),
        ];
        let options = options.join(" ");
        let start = format!(
            "printf %s $'{}' > data; parallel -kj2 {options}",
            data.concat()
        );
        let command = "'echo \"<{#}>\"; cat'";
        // With a pattern, GNU parallel's parts end at whichever match its last read happens to hold.
        if self.chance(0.4) && !options.contains("--regexp") {
            return format!("{start} --pipepart -a data {command}");
        }
        let more = self.maybe(
            0.5,
            &[
                "-N1",
                "-N2",
                "-N3",
                "--rrs",
                "--rrs -N2",
                "--tag",
                "-L2",
                "-L2 -N2",
                "--header :",
                "--header 2 -N1",
                "-r",
            ],
        );
        format!("{start} {more} --pipe {command} < data")
    }

    fn failing_line(&mut self) -> String {
        let when = self.pick(&["now", "soon"]);
        let counted = self.pick(&["fail", "success", "done"]);
        let threshold = self.pick(&["1", "1", "2", "3", "20%", "50%", "100%"]);
        let halt = self.maybe(0.8, &[&format!("--halt {when},{counted}={threshold}")]);
        // GNU parallel's percentage of failed tasks counts every attempt as a task.
        let retries = self.maybe(
            if halt.ends_with('%') { 0.0 } else { 0.4 },
            &["--retries 2", "--retries 3"],
        );
        let codes = self.several(1..8, |random| random.pick(&["0", "0", "1", "3", "255"]));
        let command = "'echo {#} | tee -a runs; exit {}'";
        let call = format!(
            "parallel -j1 --jl log {halt} {retries} {command} ::: {}",
            codes.join(" ")
        );
        format!("{call} 2>/dev/null; echo $?; cat runs; timeless log")
    }
}

fn setting(name: &str, usual: u64) -> u64 {
    env::var(name).map_or(usual, |value| value.parse().expect("a whole number"))
}

/// The lines of this run.
pub fn lines() -> impl Iterator<Item = String> {
    let first_seed = setting("PACELINE_PARALLEL_SEED", 0);
    let seeds = first_seed..first_seed + setting("PACELINE_PARALLEL_CASES", USUAL_CASES);
    seeds.map(|seed| Dice::new(seed).line())
}

#[test]
fn random_lines_give_the_same_output_and_exit_code_as_gnu_parallel() {
    assert_same_as_gnu(lines(), &Target::this_machine());
}
