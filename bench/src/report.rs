//! Figures, and printing them as a Markdown table.

/// One measured number. Today's and the release's are matched by name.
pub struct Figure {
    name: String,
    value: f64,
    unit: &'static str,
    target: Option<Target>,
    /// The measurements behind it.
    basis: String,
}

#[derive(Clone, Copy)]
enum Target {
    AtMost(f64),
    AtLeast(f64),
    /// At least this many times the release's figure.
    TimesRelease(f64),
}

impl Figure {
    pub fn new(name: impl Into<String>, value: f64, unit: &'static str) -> Self {
        Self {
            name: name.into(),
            value,
            unit,
            target: None,
            basis: String::new(),
        }
    }

    /// How many times as fast Paceline is, from two times in seconds.
    pub fn speed(name: impl Into<String>, ours: f64, theirs: f64) -> Self {
        let decimals = if ours.min(theirs) < 1.0 { 3 } else { 2 };
        let times = format!("{ours:.decimals$} s against {theirs:.decimals$} s");
        Self::new(name, theirs / ours, "×").from(times)
    }

    pub fn at_most(mut self, most: impl Into<Option<f64>>) -> Self {
        self.target = most.into().map(Target::AtMost);
        self
    }

    pub fn at_least(mut self, least: impl Into<Option<f64>>) -> Self {
        self.target = least.into().map(Target::AtLeast);
        self
    }

    pub fn times_release(mut self, factor: f64) -> Self {
        self.target = Some(Target::TimesRelease(factor));
        self
    }

    pub fn from(mut self, basis: impl Into<String>) -> Self {
        self.basis = basis.into();
        self
    }

    fn value_text(&self) -> String {
        let decimals = match self.value {
            value if value.fract() == 0.0 => 0,
            ..2.0 => 3,
            ..10.0 => 2,
            ..100.0 => 1,
            _ => 0,
        };
        format!("{:.decimals$}{}", self.value, self.unit)
    }

    fn target_text(&self) -> String {
        match self.target {
            Some(Target::AtMost(most)) => format!("≤ {most}{}", self.unit),
            Some(Target::AtLeast(least)) => format!("≥ {least}{}", self.unit),
            Some(Target::TimesRelease(factor)) => format!("≥ {factor}× the release"),
            None => String::new(),
        }
    }

    fn verdict(&self, of_release: Option<&Self>) -> &'static str {
        let is_met = match (self.target, of_release) {
            (None, _) => true,
            (Some(Target::AtMost(most)), _) => self.value <= most,
            (Some(Target::AtLeast(least)), _) => self.value >= least,
            (Some(Target::TimesRelease(factor)), Some(old)) => self.value >= factor * old.value,
            (Some(Target::TimesRelease(_)), None) => return " (not compared)",
        };
        if is_met { "" } else { " **missed**" }
    }
}

pub fn print(heading: &str, of_today: &[Figure], of_release: &[Figure]) {
    println!("\n### {heading}\n");
    println!("| figure | measured | release | target | from | the release's, from |");
    println!("| --- | --- | --- | --- | --- | --- |");
    for figure in of_today {
        let old = of_release.iter().find(|old| old.name == figure.name);
        let cells = [
            figure.name.clone(),
            figure.value_text() + figure.verdict(old),
            old.map(Figure::value_text).unwrap_or_default(),
            figure.target_text(),
            figure.basis.clone(),
            old.map(|old| old.basis.clone()).unwrap_or_default(),
        ];
        println!("| {} |", cells.join(" | "));
    }
}
