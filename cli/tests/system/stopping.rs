//! Jobs that end early: what a retry runs again, and the stall timeout.

use std::fs;

use crate::support::*;

/// Shell code for items that each print `bytes` and note their success in `done`. The first item that
/// follows another in its chunk creates `held` instead, and waits for `mended`.
fn items_with_one_held(bytes: u32) -> String {
    format!(
        "if [ ! -e mended ] && [ \"$(cat last-$PACELINE_SLOT)\" = $(({{}} - 1)) ] && [ {{}} -gt 20 ] \
         && mkdir held; then sleep 600; fi
         if [ ! -e mended ] && [ -e fail ]; then exit 1; fi
         head -c {bytes} /dev/zero; echo {{}} > last-$PACELINE_SLOT; echo {{}} >> done"
    )
}

#[tokio::test]
async fn a_retry_repeats_no_item_that_had_succeeded_when_the_job_failed_or_was_canceled() {
    for (is_canceled, bytes) in [(false, 1), (true, 1), (true, 1 << 20)] {
        let fleet = fleet(&[]).await;
        let _worker = fleet
            .worker("w", &words("--allow-commands --slots 2"))
            .await;
        let gate_for_failure = format!("[ {{}} != 0 ] || {}", gate(&fleet.path("fail")));
        let text = format!("{gate_for_failure}; {}", items_with_one_held(bytes));
        let fields = json!({
            "range": {"end": 60},
            "cwd": fleet.path(""),
            "max_retries": 0,
            "target_chunk_seconds": 600,
        });
        let job = fleet.submit(with(script(&text), fields)).await;
        until("an item is held", async || {
            fleet.path("held").metadata().ok()
        })
        .await;
        if is_canceled {
            assert_eq!(
                act(&fleet, &job, "cancel").await.job.status,
                Status::Canceled
            );
        } else {
            open(&fleet.path("fail"));
        }
        let succeeded = || {
            fs::read_to_string(fleet.path("done"))
                .unwrap()
                .lines()
                .count()
        };
        assert_eq!(fleet.ended(&job).await.job.items_done, succeeded() as u64);

        open(&fleet.path("mended"));
        open(&fleet.path("fail"));
        act(&fleet, &job, "retry").await;
        fleet.finished(&job).await;
        assert_eq!(succeeded(), 60);
        assert_eq!(fleet.output(&job, &[]).await.len(), 60 * bytes as usize);
    }
}

#[tokio::test]
async fn a_job_that_finishes_nothing_fails_at_its_own_stall_timeout_or_the_schedulers() {
    let fleet = fleet(&["--stall-timeout-seconds", "1"]).await;
    let exempt = json!({"labels": ["none"], "stall_timeout_seconds": 0});
    let exempt = fleet.submit(with(pi(1.0), exempt)).await;
    let unserved = fleet
        .submit(with(pi(1.0), json!({"labels": ["none"]})))
        .await;
    let error = fleet.ended(&unserved).await.job.error.unwrap();
    assert_has(error, "it stalled: no worker was able");
    assert_eq!(
        until_alert(&fleet, "job_failed").await["job_id"],
        json!(unserved)
    );

    let _worker = fleet.worker("w", COMMANDS).await;
    let hung = run(&mut fleet.paceline(&words(
        "run command --stall-timeout-seconds 0.5 -- sleep 600",
    )));
    assert_eq!(hung.code, 1);
    assert_has(hung.stderr, "it stalled: it was running");
    assert_eq!(fleet.status(&exempt).await.job.status, Status::Queued);

    let negative = with(pi(1.0), json!({"stall_timeout_seconds": -1}));
    let problem = refusal(fleet.admin.create_job(&negative).await);
    assert_eq!(problem.field.as_deref(), Some("stall_timeout_seconds"));
}
