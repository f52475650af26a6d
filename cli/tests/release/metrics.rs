//! Every released metric keeps its name, its type and its labels.

use std::collections::BTreeMap;

use reqwest::Method;

use crate::{
    conversation,
    support::{assert_none, assert_noticed, recorded_text},
};

/// The type of each series in Prometheus's text. A series is its name and its sorted labels.
fn series_types(text: &str) -> BTreeMap<String, &str> {
    let mut family_types = BTreeMap::new();
    for declaration in text.lines().filter_map(|line| line.strip_prefix("# TYPE ")) {
        let (family, kind) = declaration.split_once(' ').unwrap();
        family_types.insert(family, kind);
    }
    let is_open_metrics = text.ends_with("# EOF\n");

    let mut types = BTreeMap::new();
    for sample in text.lines().filter(|line| !line.starts_with('#')) {
        let (series, _value) = sample.rsplit_once(' ').unwrap();
        let (name, labels) = series.split_once('{').unwrap_or((series, ""));
        let mut labels: Vec<_> = labels.trim_end_matches('}').split(',').collect();
        labels.sort_unstable();
        // OpenMetrics declares a counter without the `_total` of its samples.
        let family = match name.strip_suffix("_total") {
            Some(family) if is_open_metrics => family,
            _ => name,
        };
        let kind = family_types.get(family).unwrap_or(&"untyped");
        types.insert(format!("{name}{{{}}}", labels.join(",")), *kind);
    }
    types
}

fn breaks(released: &str, today: &str) -> Vec<String> {
    let today = series_types(today);
    let mut breaks = Vec::new();
    for (series, was) in series_types(released) {
        match today.get(&series) {
            None => breaks.push(format!("{series} is gone")),
            Some(&kind) if kind != was => breaks.push(format!("{series} is {kind}, not {was}")),
            Some(_) => {}
        }
    }
    breaks
}

#[tokio::test]
async fn the_same_work_gives_every_released_series() {
    let fleet = conversation::replay(None).await;
    let reply = fleet.admin.send(Method::GET, "/metrics", |request| request);
    let today = reply.await.unwrap().text().await.unwrap();
    assert_none(&breaks(&recorded_text("metrics.txt"), &today));
}

#[test]
fn a_changed_name_label_or_type_is_noticed() {
    let released = recorded_text("metrics.txt");
    for (from, to, noticed) in [
        (
            "paceline_slots",
            "paceline_cores",
            "paceline_slots{} is gone",
        ),
        ("outcome=", "end=", "paceline_chunks_total{outcome="),
        ("workers gauge", "workers counter", "is counter, not gauge"),
        ("commits_total counter", "commits counter", "is untyped"),
    ] {
        assert_noticed(&breaks(&released, &released.replace(from, to)), noticed);
    }
}
