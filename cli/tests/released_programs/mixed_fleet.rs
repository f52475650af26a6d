//! Released workers and clients with today's scheduler, alone and beside today's workers.

use std::{collections::BTreeMap, path::Path};

use paceline_harness::{Fleet, Process, repository, until};
use paceline_protocol::Outcome;
use serde_json::{Value, json};

use crate::support::{
    printed, released, released_python, released_worker, start_fleet, today, todays_worker,
    workers_with,
};

/// The arguments of `paceline run` for each job, and the format of the output to compare.
const JOBS: &[(&str, Option<&str>)] = &[
    ("pi --points 3e8 --seed 1", None),
    ("mandelbrot --resolution 300", Some("png")),
    ("complexity PROJECT", Some("csv")),
    ("walk PROJECT", None),
    ("command --range 0..200 -- echo {}", Some("stdout")),
];

const PYTHON_JOBS: &str = r#"
print(client.map(lambda n: n * n, range(2000)))

@paceline.task
def extract():
    paceline.xcom_push("offset", 2)
    return [10, 30]

@paceline.task
def load(rows):
    return sum(rows) + paceline.xcom_pull("offset")

assert client.submit(extract() >> load()).result() == 42
try:
    client.map(int, ["x"], max_retries=0)
except ValueError as error:
    print(error)
"#;

/// Runs jobs of every type through the released clients, and gives what each job gave.
async fn run_every_task_type(fleet: &Fleet, project: &Path) -> BTreeMap<String, Value> {
    let mut products = BTreeMap::new();
    for (arguments, format) in JOBS {
        let arguments = arguments.replace("PROJECT", project.to_str().unwrap());
        let arguments: Vec<_> = arguments.split(' ').collect();
        let task_type = arguments[0];
        let mut run = fleet.paceline(&["run", "--quiet", "--json", "--job-id", task_type]);
        run.arg("--target-chunk-seconds=0.02").args(&arguments);
        let status = printed(Process::spawn(&mut run)).await;
        let status: Value = serde_json::from_str(&status).expect(&status);
        products.insert(task_type.into(), fixed_part(&status["result"]));

        if let Some(format) = format {
            let file = format!("{task_type}.out");
            let mut save = fleet.paceline(&["output", task_type, "--format", format, "-o", &file]);
            printed(Process::spawn(&mut save)).await;
            let bytes = std::fs::read(fleet.path(&file)).unwrap();
            let content = if *format == "png" {
                pixels(&bytes)
            } else {
                bytes
            };
            products.insert(file, content.into());
        }
    }
    let python = printed(released_python(fleet, PYTHON_JOBS)).await;
    products.insert("python".into(), python.into());
    products
}

/// A result without the fields that depend on the fleet or the time.
fn fixed_part(result: &Value) -> Value {
    let mut fields = result.as_object().expect("a result").clone();
    for name in ["workers", "as_of", "by_age"] {
        fields.remove(name);
    }
    fields.into()
}

fn pixels(png: &[u8]) -> Vec<u8> {
    let mut decoder = png::Decoder::new(std::io::Cursor::new(png));
    decoder.set_transformations(png::Transformations::EXPAND);
    let mut reader = decoder.read_info().unwrap();
    let mut pixels = vec![0; reader.output_buffer_size().unwrap()];
    reader.next_frame(&mut pixels).unwrap();
    pixels
}

/// Today's results may have more fields than the release's.
#[track_caller]
fn assert_kept(place: &str, released: &Value, today: &Value) {
    match (released, today) {
        (Value::Object(fields), _) => {
            for (name, released) in fields {
                assert_kept(&format!("{place}.{name}"), released, &today[name]);
            }
        }
        (Value::Array(released), Value::Array(today)) if released.len() == today.len() => {
            for (released, today) in released.iter().zip(today) {
                assert_kept(place, released, today);
            }
        }
        _ => assert_eq!(released, today, "{place}"),
    }
}

#[tokio::test]
async fn every_task_type_gives_what_it_gave_in_the_release() {
    let project = tempfile::tempdir().unwrap();
    repository::generate(project.path(), 100, 10, 3);
    let allow_path = format!("--allow-path={}", project.path().display());
    let flags = [allow_path.as_str(), "--slots=2"];

    let fleet = start_fleet(released(), &[]).await;
    let _worker = released_worker(&fleet, "released", &flags).await;
    let expected = json!(run_every_task_type(&fleet, project.path()).await);

    let fleet = start_fleet(today(), &[]).await;
    let _worker = released_worker(&fleet, "released", &flags).await;
    let alone = json!(run_every_task_type(&fleet, project.path()).await);
    assert_kept("released workers", &expected, &alone);

    let mut fleet = start_fleet(today(), &[]).await;
    let _worker = todays_worker(&mut fleet, "today", &flags).await;
    let upgraded = json!(run_every_task_type(&fleet, project.path()).await);
    assert_kept("today's workers", &expected, &upgraded);

    let mut fleet = start_fleet(today(), &[]).await;
    let _old = released_worker(&fleet, "released", &flags).await;
    let _new = todays_worker(&mut fleet, "today", &flags).await;
    let mixed = json!(run_every_task_type(&fleet, project.path()).await);
    assert_kept("both kinds of worker", &expected, &mixed);
}

#[tokio::test]
async fn a_released_worker_and_one_of_todays_share_a_job() {
    let mut fleet = start_fleet(today(), &[]).await;
    let _old = released_worker(&fleet, "released", &[]).await;
    let _new = todays_worker(&mut fleet, "today", &[]).await;
    let gate = fleet.path("go");
    let script = format!(
        "until [ -e {} ]; do sleep 0.02; done; echo {{}}",
        gate.display()
    );
    let items = Vec::from_iter((0..50).map(|number| number.to_string()));
    let job = json!({"task_type": "command", "command": script, "items": items});
    let job = fleet.submit(job).await;

    until("both workers run a chunk", async || {
        let mut running = workers_with(&fleet, &job, Outcome::Running).await;
        running.dedup();
        (running == ["released", "today"]).then_some(())
    })
    .await;
    std::fs::write(gate, "").unwrap();
    fleet.finished(&job).await;
    let output = String::from_utf8(fleet.output(&job, &[]).await).unwrap();
    assert_eq!(Vec::from_iter(output.lines()), items);
}

#[tokio::test]
async fn a_released_worker_walks_to_a_depth_rightly_and_what_it_cannot_give_is_refused() {
    let fleet = start_fleet(today(), &[]).await;
    let tree = fleet.path("tree");
    std::fs::create_dir_all(tree.join("a/b")).unwrap();
    for file in ["top", "a/b/deep"] {
        std::fs::write(tree.join(file), "12345").unwrap();
    }
    let _worker = released_worker(&fleet, "released", &["--allow-path=/"]).await;
    let walk = json!({"task_type": "walk", "path": tree, "max_depth": 1, "list": true});
    let status = fleet.run(walk).await;
    let job = &status.job.job_id;
    assert_eq!(status.result["bytes"], 10);
    assert_eq!(status.result["listed"], 1);
    assert_eq!(
        status.result["largest_directories"]
            .as_array()
            .unwrap()
            .len(),
        2
    );
    let listing = fleet.output(job, &[("format", "jsonl")]).await;
    assert_eq!(
        serde_json::from_slice::<Value>(&listing).unwrap()["path"],
        json!(tree.join("top"))
    );
    for query in [("table", "directories"), ("format", "ncdu")] {
        let refusal = fleet.admin.output(job, &[query]).await.unwrap_err();
        assert!(
            refusal.to_string().contains("upgrade the workers"),
            "{refusal}"
        );
    }
}
