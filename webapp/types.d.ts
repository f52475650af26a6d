// The parts of the API's replies that the page reads, and the page's own shapes.

type Status = "scheduled" | "deferred" | "queued" | "started" | "paused" | "finished" | "failed" | "canceled";
type Counts = Partial<Record<Status, number>>;
/** A name that need not be UTF-8. */
type Name = string | { base64: string };
// biome-ignore lint/suspicious/noExplicitAny: each task type has its own params and result
type Json = any;

interface Page<T> {
  items: T[];
  next: string | null;
}

/** What one running item needs. Memory is in bytes. */
interface Resources {
  cpus: number;
  memory?: number;
  gpus?: number;
}

interface StuckItem {
  index: number;
  item: Name | null;
  worker_name: string;
  seconds: number;
}

interface JobSummary {
  job_id: string;
  name: string | null;
  user: string;
  task_type: string;
  status: Status;
  priority: number;
  percent_complete: number;
  items_done: number;
  items_failed: number;
  items_total: number | null;
  items_per_second: number | null;
  running_chunks: number;
  error: string | null;
  waiting_reason: string | null;
  idle_reason: string | null;
  stuck_items: StuckItem[];
  resources: Resources[];
  learnt_memory_bytes: number | null;
  max_running: number | null;
  max_starts_per_second: number | null;
  eta_seconds: number | null;
  elapsed_seconds: number;
  created_at: string;
  started_at: string | null;
  finished_at: string | null;
  depends_on: string[];
  pipeline_id: string | null;
  schedule_id: string | null;
}

interface JobStatus extends JobSummary {
  params: Json;
  partial_result: Json;
  result: Json;
}

/** An item that has run out of retries. */
interface Failure {
  item: Name | null;
  index: number;
  message: string;
  exit_code: number | null;
  signal: number | null;
  worker_name: string;
  attempts: number;
  stdout?: string;
  stderr: string;
}

interface Chunk {
  number: number;
  worker_id: string;
  worker_name: string;
  slot: number;
  start: number;
  end: number;
  done: number;
  seconds: number | null;
  outcome: "running" | "finished" | "partial" | "failed" | "declined" | "lost" | "superseded" | "canceled";
  attempt: number;
  size_rule: string | null;
  reserved: boolean;
  started_at: string;
  finished_at: string | null;
  error: { message: string; stdout?: string | null; stderr: string | null } | null;
  log: string | null;
}

/** A chunk with its times in milliseconds. `to` is null while it runs. */
interface TimedChunk extends Chunk {
  from: number;
  to: number | null;
}

interface WorkerInfo {
  worker_id: string;
  name: string;
  slots: number;
  state: "idle" | "busy" | "draining" | "lost";
  task_types: string[];
  labels: string[];
  rates: Record<string, number>;
  busy_slots: number;
  memory_bytes: number | null;
  busy_memory_bytes: number;
  gpus: string[];
  busy_gpus: number;
  chunks: { job_id: string; start: number; end: number }[];
  set_aside: { job_id: string; reason: string }[];
  last_seen_at: string;
}

interface Sample {
  time: string;
  slots: number;
  busy_slots: number;
  chunks_per_second: number;
  items_per_second: Record<string, number>;
}

interface Stats {
  jobs: Record<Status, number>;
  users: { name: string; weight: number; busy_slots: number; slot_seconds: number; jobs: Counts }[];
  workers: number;
  slots: number;
  busy_slots: number;
  chunks_per_second: number;
  history: Sample[];
  alerts: { alert_id: number; kind: string; message: string; time: string; job_id: string | null }[];
}

interface Pipeline {
  pipeline_id: string;
  name: string | null;
  user: string;
  status: Status;
  counts: Counts;
  created_at: string;
}

interface Schedule {
  schedule_id: string;
  name: string | null;
  user: string;
  cron: string;
  timezone: string;
  job: Json;
  pipeline: Json;
  paused: boolean;
  next_run_at: string | null;
  last_run_at: string | null;
  last_error: string | null;
}

interface User {
  name: string;
  weight: number;
  max_slots: number | null;
  max_queued_jobs: number | null;
  stored_bytes: number;
  max_stored_bytes: number | null;
}

interface TokenInfo {
  token_id: string;
  name: string;
  role: string;
  users: string[] | null;
  created_at: string;
}

/** What should be on the page. A real element is put there as it is. */
type Child = Markup | Element | string | number | null | undefined | false | Child[];
type Attributes = Record<string, Json>;

interface Markup {
  tag: string;
  attributes: Attributes;
  children: Child[];
}

/** What a view is given. All of it ends when the view is left. */
interface Scope {
  /** The part of the address after the view's name. */
  id: string;
  query: URLSearchParams;
  signal: AbortSignal;
  isAdmin: boolean;
  redraw(): void;
  /** `more` says that other jobs have changed too, as after a lost connection. */
  onJobs(listener: (changed: JobSummary[], more: boolean) => void): void;
  /** About once a second, while the page is connected and in sight. */
  onTick(listener: () => void): void;
}

/** Sets itself up, and gives what draws it. */
type View = (scope: Scope) => () => Child;
/** The same for a task type's part of a job's page. It is drawn with the job as it stands. */
type ResultView = (scope: Scope, chunks: TimedChunk[]) => (job: JobStatus) => Child;
