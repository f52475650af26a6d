--
-- PostgreSQL database dump
--


-- Dumped from database version 15.18 (Debian 15.18-0+deb12u1)
-- Dumped by pg_dump version 15.18 (Debian 15.18-0+deb12u1)

SET statement_timeout = 0;
SET lock_timeout = 0;
SET idle_in_transaction_session_timeout = 0;
SET client_encoding = 'UTF8';
SET standard_conforming_strings = on;
SELECT pg_catalog.set_config('search_path', '', false);
SET check_function_bodies = false;
SET xmloption = content;
SET client_min_messages = warning;
SET row_security = off;

SET default_tablespace = '';

SET default_table_access_method = heap;

--
-- Name: chunks; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.chunks (
    job bigint NOT NULL,
    number bigint NOT NULL,
    worker bigint NOT NULL,
    slot bigint NOT NULL,
    start bigint NOT NULL,
    stop bigint NOT NULL,
    failures bigint NOT NULL,
    losses bigint NOT NULL,
    split bigint NOT NULL,
    time_limit_seconds double precision NOT NULL,
    started_at bigint NOT NULL,
    repeats bigint,
    worker_id text NOT NULL COLLATE pg_catalog."C",
    worker_name text NOT NULL COLLATE pg_catalog."C",
    outcome text DEFAULT 'running'::text NOT NULL COLLATE pg_catalog."C",
    done bigint DEFAULT 0 NOT NULL,
    seconds double precision,
    finished_at bigint,
    error text COLLATE pg_catalog."C",
    log text COLLATE pg_catalog."C"
);


--
-- Name: edges; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.edges (
    parent bigint NOT NULL,
    child bigint NOT NULL
);


--
-- Name: jobs; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.jobs (
    serial bigint NOT NULL,
    job_id text NOT NULL COLLATE pg_catalog."C",
    owner text NOT NULL COLLATE pg_catalog."C",
    name text COLLATE pg_catalog."C",
    task_type text NOT NULL COLLATE pg_catalog."C",
    pipeline_id text COLLATE pg_catalog."C",
    schedule_id text COLLATE pg_catalog."C",
    created_at bigint NOT NULL,
    status text NOT NULL COLLATE pg_catalog."C",
    total bigint,
    frontier bigint DEFAULT 0 NOT NULL,
    done bigint DEFAULT 0 NOT NULL,
    failed bigint DEFAULT 0 NOT NULL,
    chunks bigint DEFAULT 0 NOT NULL,
    started_at bigint,
    counted bigint,
    finished_at bigint,
    ended_by bigint,
    body_sha256 text NOT NULL COLLATE pg_catalog."C",
    rules text NOT NULL COLLATE pg_catalog."C",
    parents text NOT NULL COLLATE pg_catalog."C",
    error text COLLATE pg_catalog."C",
    plan text NOT NULL COLLATE pg_catalog."C",
    tally text COLLATE pg_catalog."C",
    result text COLLATE pg_catalog."C"
);


--
-- Name: meta; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.meta (
    name text NOT NULL COLLATE pg_catalog."C",
    value text NOT NULL COLLATE pg_catalog."C"
);


--
-- Name: pipelines; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.pipelines (
    serial bigint NOT NULL,
    pipeline_id text NOT NULL COLLATE pg_catalog."C",
    owner text NOT NULL COLLATE pg_catalog."C",
    name text COLLATE pg_catalog."C",
    schedule_id text COLLATE pg_catalog."C",
    created_at bigint NOT NULL,
    body_sha256 text NOT NULL COLLATE pg_catalog."C"
);


--
-- Name: records; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.records (
    holder bigint NOT NULL,
    stream text NOT NULL COLLATE pg_catalog."C",
    stop bigint NOT NULL,
    start bigint NOT NULL,
    data bytea NOT NULL
);


--
-- Name: schedules; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.schedules (
    serial bigint NOT NULL,
    schedule_id text NOT NULL COLLATE pg_catalog."C",
    owner text NOT NULL COLLATE pg_catalog."C",
    created_at bigint NOT NULL,
    next_run_at bigint,
    queued_runs bigint NOT NULL,
    last_run_at bigint,
    last_error text COLLATE pg_catalog."C",
    definition text NOT NULL COLLATE pg_catalog."C"
);


--
-- Name: spans; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.spans (
    job bigint NOT NULL,
    stop bigint NOT NULL,
    start bigint NOT NULL,
    failures bigint NOT NULL,
    losses bigint NOT NULL,
    split bigint NOT NULL,
    not_before bigint NOT NULL,
    exhausted bigint NOT NULL
);


--
-- Name: tokens; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.tokens (
    token_id text NOT NULL COLLATE pg_catalog."C",
    name text NOT NULL COLLATE pg_catalog."C",
    role text NOT NULL COLLATE pg_catalog."C",
    sha256 text NOT NULL COLLATE pg_catalog."C",
    built_in bigint NOT NULL,
    created_at bigint NOT NULL
);


--
-- Name: trash; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.trash (
    holder bigint NOT NULL
);


--
-- Name: upload_uses; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.upload_uses (
    holder bigint NOT NULL,
    upload_id text NOT NULL COLLATE pg_catalog."C"
);


--
-- Name: uploads; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.uploads (
    serial bigint NOT NULL,
    upload_id text NOT NULL COLLATE pg_catalog."C",
    owner text NOT NULL COLLATE pg_catalog."C",
    created_at bigint NOT NULL,
    bytes bigint
);


--
-- Name: users; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.users (
    name text NOT NULL COLLATE pg_catalog."C",
    weight double precision NOT NULL,
    max_slots bigint,
    max_queued_jobs bigint,
    created_at bigint NOT NULL,
    finished bigint DEFAULT 0 NOT NULL,
    failed bigint DEFAULT 0 NOT NULL,
    canceled bigint DEFAULT 0 NOT NULL
);


--
-- Name: workers; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.workers (
    serial bigint NOT NULL,
    worker_id text NOT NULL COLLATE pg_catalog."C",
    registration text NOT NULL COLLATE pg_catalog."C",
    registered_at bigint NOT NULL,
    draining bigint NOT NULL
);


--
-- Name: xcom; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.xcom (
    owner text NOT NULL COLLATE pg_catalog."C",
    namespace text NOT NULL COLLATE pg_catalog."C",
    name text NOT NULL COLLATE pg_catalog."C",
    bytes bigint NOT NULL,
    expires_at bigint,
    value text NOT NULL COLLATE pg_catalog."C"
);


--
-- Data for Name: chunks; Type: TABLE DATA; Schema: public; Owner: -
--

COPY public.chunks (job, number, worker, slot, start, stop, failures, losses, split, time_limit_seconds, started_at, repeats, worker_id, worker_name, outcome, done, seconds, finished_at, error, log) FROM stdin;
1	0	9	0	0	1000000	0	0	0	3	1798113989207647	\N	01a2a7f2-11b2-7110-acda-60f7a526046d	released	finished	1000000	0.000399207	1798113989361324	\N	\N
2	0	9	0	0	32	0	0	0	3	1798113989361324	\N	01a2a7f2-11b2-7110-acda-60f7a526046d	released	finished	32	0.000688509	1798113989544451	\N	\N
3	0	9	0	0	32	0	0	0	3	1798113989544451	\N	01a2a7f2-11b2-7110-acda-60f7a526046d	released	finished	32	0.00038956	1798113989888227	\N	\N
4	0	9	0	0	1	0	0	0	0.36585195125	1798113989888227	\N	01a2a7f2-11b2-7110-acda-60f7a526046d	released	finished	1	0.000724297	1798113990153600	\N	\N
6	0	9	0	0	1	0	0	0	3	1798113990153600	\N	01a2a7f2-11b2-7110-acda-60f7a526046d	released	finished	1	0.020574359	1798113990272656	\N	log\n
7	0	9	0	0	1	0	0	0	3	1798113990272656	\N	01a2a7f2-11b2-7110-acda-60f7a526046d	released	finished	1	0.000553607	1798113991102081	\N	\N
3	1	9	0	32	40	0	0	0	0.40908369225	1798113991102081	\N	01a2a7f2-11b2-7110-acda-60f7a526046d	released	finished	8	0.000112069	1798113991418844	\N	\N
6	1	9	0	1	12	0	0	0	0.49431276918750006	1798113991418844	\N	01a2a7f2-11b2-7110-acda-60f7a526046d	released	failed	6	0.175582796	1798113991710049	{"message":"sh exited with code 1","blame":"item","exit_code":1,"signal":null,"stderr":"log\\n"}	log\nlog\nlog\nlog\nlog\nlog\n
7	1	9	0	1	2	0	0	0	0.3468666119999999	1798113991710049	\N	01a2a7f2-11b2-7110-acda-60f7a526046d	released	finished	1	0.000204453	1798113991876474	\N	\N
6	2	9	0	8	12	0	0	0	0.38481536924999993	1798113991876474	\N	01a2a7f2-11b2-7110-acda-60f7a526046d	released	finished	4	0.08671616	1798113992110029	\N	log\nlog\nlog\nlog\n
11	0	23	0	0	16777216	0	0	0	0.014999999664723873	1798113998361976	\N	01a2a7f2-350a-7495-befb-a70eed5e3bb8	pi-midway	partial	12582912	0.057072256	1798113998596862	\N	\N
11	1	23	0	12582912	14787646	0	0	0	0.01500000277279663	1798113998596862	\N	01a2a7f2-350a-7495-befb-a70eed5e3bb8	pi-midway	running	0	\N	\N	\N	\N
12	0	24	0	0	5	0	0	0	0.014999999664723873	1798114000386306	\N	01a2a7f2-3cb2-70c4-96a4-629a35af5cc4	image-midway	finished	5	0.000545953	1798114000804215	\N	\N
12	1	24	0	5	64	0	0	0	0.015068302799999999	1798114000804215	\N	01a2a7f2-3cb2-70c4-96a4-629a35af5cc4	image-midway	running	0	\N	\N	\N	\N
13	0	25	0	0	32	0	0	0	3	1798114003826164	\N	01a2a7f2-48a9-7653-b67c-c0932073b820	history-midway	finished	32	0.000619019	1798114005302282	\N	\N
13	1	25	0	32	40	0	0	0	0.75	1798114005302282	\N	01a2a7f2-48a9-7653-b67c-c0932073b820	history-midway	running	0	\N	\N	\N	\N
14	0	26	0	0	1	0	0	0	0.01	1798114006626231	\N	01a2a7f2-547a-7546-97a7-87d4193560d6	walk-midway	running	0	\N	\N	\N	\N
16	0	27	0	0	1	0	0	0	3	1798114009037701	\N	01a2a7f2-5c91-71fd-9b1a-1273b1f5de43	command-midway	finished	1	0.052884103	1798114009854898	\N	\N
16	1	27	0	1	3	0	0	0	0.8725876995000001	1798114009854898	\N	01a2a7f2-5c91-71fd-9b1a-1273b1f5de43	command-midway	running	0	\N	\N	\N	\N
17	0	28	0	0	1	0	0	0	3	1798114011401718	\N	01a2a7f2-66fb-7400-aa90-4e73800b9acb	map-midway	finished	1	0.000245802	1798114012477736	\N	\N
17	1	28	0	1	2	0	0	0	0.75	1798114012477736	\N	01a2a7f2-66fb-7400-aa90-4e73800b9acb	map-midway	running	0	\N	\N	\N	\N
\.


--
-- Data for Name: edges; Type: TABLE DATA; Schema: public; Owner: -
--

COPY public.edges (parent, child) FROM stdin;
11	21
12	21
13	21
14	21
16	21
17	21
\.


--
-- Data for Name: jobs; Type: TABLE DATA; Schema: public; Owner: -
--

COPY public.jobs (serial, job_id, owner, name, task_type, pipeline_id, schedule_id, created_at, status, total, frontier, done, failed, chunks, started_at, counted, finished_at, ended_by, body_sha256, rules, parents, error, plan, tally, result) FROM stdin;
3	history	team	\N	complexity	\N	\N	1798113986301283	finished	40	40	40	0	2	1798113989544451	\N	1798113991547464	\N	e00b61d2b0dc723cb342b1b9e6c9fe76	{"shape":{"kind":"items","first_chunk_items":32,"max_chunk_items":18446744073709551615,"item_cost":null,"user_code":false,"speculate":true,"keep_going":false},"priority":3,"target_seconds":2.0,"max_retries":3,"min_workers":0,"timeout_seconds":null,"execute_after":0,"labels":[],"paths":[]}	[]	\N	{"location":{"local":{"path":"/tmp/tmp68axepnt/repo","roots":["/tmp/tmp68axepnt"]}},"rev":"HEAD","max_commits":null,"languages":[],"include":[],"exclude":[],"pinned":{"tip":"b34199de16eec795960e1e8eb72493b2e58e7c1e","commits":40,"files":40,"is_shallow":false,"objects":".git/objects"}}	{"commits":40,"files":40,"unreadable_files":0,"workers":[9],"worst":[[39,{"name":"f","line":1,"complexity":1,"is_class":false}]]}	{"average_complexity":1.975,"commits":40,"tip":"b34199de16eec795960e1e8eb72493b2e58e7c1e","shallow":false,"distinct_files":40,"unreadable_files":0,"workers":1,"hotspots":[{"path":"a.py","complexity":1,"changes":40,"score":40}],"worst_functions":[{"path":"a.py","line":1,"name":"f","complexity":1,"rank":"A"}],"largest_increases":[{"commit":"65117652e31a25a9cd68cad2d70d825dc49653b0","time":"2026-12-24T12:06:18Z","author":"Test","subject":"Return 0","files":1,"unreadable_files":0,"functions":1,"total_complexity":1,"average_complexity":1.0,"mean_function_complexity":1.0,"max_function_complexity":1,"average_change":1.0,"total_change":1,"is_merge":false},{"commit":"b0e51b74070862106a00cd5dc73bb9ba6c7eb1cf","time":"2026-12-24T12:06:18Z","author":"Test","subject":"Return x or 1","files":1,"unreadable_files":0,"functions":1,"total_complexity":2,"average_complexity":2.0,"mean_function_complexity":2.0,"max_function_complexity":2,"average_change":1.0,"total_change":1,"is_merge":false},{"commit":"1111db462cac4416a44c5d16704b894c9a5caeda","time":"2026-12-24T12:06:18Z","author":"Test","subject":"Return x or x or 2","files":1,"unreadable_files":0,"functions":1,"total_complexity":3,"average_complexity":3.0,"mean_function_complexity":3.0,"max_function_complexity":3,"average_change":1.0,"total_change":1,"is_merge":false},{"commit":"12ae1326c9a1fd3e2f039f6500ba785b99b49372","time":"2026-12-24T12:06:18Z","author":"Test","subject":"Return x or 4","files":1,"unreadable_files":0,"functions":1,"total_complexity":2,"average_complexity":2.0,"mean_function_complexity":2.0,"max_function_complexity":2,"average_change":1.0,"total_change":1,"is_merge":false},{"commit":"ac941f924057f5b6bb3d4f3e0ca2cdb314ee8e74","time":"2026-12-24T12:06:19Z","author":"Test","subject":"Return x or x or 5","files":1,"unreadable_files":0,"functions":1,"total_complexity":3,"average_complexity":3.0,"mean_function_complexity":3.0,"max_function_complexity":3,"average_change":1.0,"total_change":1,"is_merge":false},{"commit":"a1e8db0f3b4107426024a377fbbbc7f9ec7e5a96","time":"2026-12-24T12:06:19Z","author":"Test","subject":"Return x or 7","files":1,"unreadable_files":0,"functions":1,"total_complexity":2,"average_complexity":2.0,"mean_function_complexity":2.0,"max_function_complexity":2,"average_change":1.0,"total_change":1,"is_merge":false},{"commit":"3288f8a14f8f889763c7652343e449e5b612b663","time":"2026-12-24T12:06:19Z","author":"Test","subject":"Return x or x or 8","files":1,"unreadable_files":0,"functions":1,"total_complexity":3,"average_complexity":3.0,"mean_function_complexity":3.0,"max_function_complexity":3,"average_change":1.0,"total_change":1,"is_merge":false},{"commit":"4ca243963c59f101acb41a4a50e54e0bcee34625","time":"2026-12-24T12:06:19Z","author":"Test","subject":"Return x or 10","files":1,"unreadable_files":0,"functions":1,"total_complexity":2,"average_complexity":2.0,"mean_function_complexity":2.0,"max_function_complexity":2,"average_change":1.0,"total_change":1,"is_merge":false},{"commit":"698c9233ad62a045f970e8560dd72e75a7b9c556","time":"2026-12-24T12:06:19Z","author":"Test","subject":"Return x or x or 11","files":1,"unreadable_files":0,"functions":1,"total_complexity":3,"average_complexity":3.0,"mean_function_complexity":3.0,"max_function_complexity":3,"average_change":1.0,"total_change":1,"is_merge":false},{"commit":"1ea5b416c9330a535d571c13cf71c4137a25f69a","time":"2026-12-24T12:06:19Z","author":"Test","subject":"Return x or 13","files":1,"unreadable_files":0,"functions":1,"total_complexity":2,"average_complexity":2.0,"mean_function_complexity":2.0,"max_function_complexity":2,"average_change":1.0,"total_change":1,"is_merge":false},{"commit":"a32936e25fd6a035715c29cd49cd6a99a129feb0","time":"2026-12-24T12:06:19Z","author":"Test","subject":"Return x or x or 14","files":1,"unreadable_files":0,"functions":1,"total_complexity":3,"average_complexity":3.0,"mean_function_complexity":3.0,"max_function_complexity":3,"average_change":1.0,"total_change":1,"is_merge":false},{"commit":"2c7c1e8e7fe2752a2ee87bd68f72992e6f8b6a76","time":"2026-12-24T12:06:19Z","author":"Test","subject":"Return x or 16","files":1,"unreadable_files":0,"functions":1,"total_complexity":2,"average_complexity":2.0,"mean_function_complexity":2.0,"max_function_complexity":2,"average_change":1.0,"total_change":1,"is_merge":false},{"commit":"b9771d486eebe5f5c6c8bd775a6ee247898d9499","time":"2026-12-24T12:06:19Z","author":"Test","subject":"Return x or x or 17","files":1,"unreadable_files":0,"functions":1,"total_complexity":3,"average_complexity":3.0,"mean_function_complexity":3.0,"max_function_complexity":3,"average_change":1.0,"total_change":1,"is_merge":false},{"commit":"2301a572d9a52c3eb2c71dc22bb0bd3dad755c76","time":"2026-12-24T12:06:19Z","author":"Test","subject":"Return x or 19","files":1,"unreadable_files":0,"functions":1,"total_complexity":2,"average_complexity":2.0,"mean_function_complexity":2.0,"max_function_complexity":2,"average_change":1.0,"total_change":1,"is_merge":false},{"commit":"44b43f3097b22d414c9b4d35e4f85cd9fec5cd5a","time":"2026-12-24T12:06:19Z","author":"Test","subject":"Return x or x or 20","files":1,"unreadable_files":0,"functions":1,"total_complexity":3,"average_complexity":3.0,"mean_function_complexity":3.0,"max_function_complexity":3,"average_change":1.0,"total_change":1,"is_merge":false},{"commit":"b7821a19789b51456339311c319225b754384942","time":"2026-12-24T12:06:20Z","author":"Test","subject":"Return x or 22","files":1,"unreadable_files":0,"functions":1,"total_complexity":2,"average_complexity":2.0,"mean_function_complexity":2.0,"max_function_complexity":2,"average_change":1.0,"total_change":1,"is_merge":false},{"commit":"49c11484d802650420c73ac957edf8dc64bc4b8b","time":"2026-12-24T12:06:20Z","author":"Test","subject":"Return x or x or 23","files":1,"unreadable_files":0,"functions":1,"total_complexity":3,"average_complexity":3.0,"mean_function_complexity":3.0,"max_function_complexity":3,"average_change":1.0,"total_change":1,"is_merge":false},{"commit":"3e68fdf24916e4f22ae4cff1d3ba30bc743376f6","time":"2026-12-24T12:06:20Z","author":"Test","subject":"Return x or 25","files":1,"unreadable_files":0,"functions":1,"total_complexity":2,"average_complexity":2.0,"mean_function_complexity":2.0,"max_function_complexity":2,"average_change":1.0,"total_change":1,"is_merge":false},{"commit":"5ce0e649353d2a6fe3d982eaead1d61481299592","time":"2026-12-24T12:06:20Z","author":"Test","subject":"Return x or x or 26","files":1,"unreadable_files":0,"functions":1,"total_complexity":3,"average_complexity":3.0,"mean_function_complexity":3.0,"max_function_complexity":3,"average_change":1.0,"total_change":1,"is_merge":false},{"commit":"eb8c4adfcdbb5f1f3b7a9d71ff8a3cd188b38a84","time":"2026-12-24T12:06:20Z","author":"Test","subject":"Return x or 28","files":1,"unreadable_files":0,"functions":1,"total_complexity":2,"average_complexity":2.0,"mean_function_complexity":2.0,"max_function_complexity":2,"average_change":1.0,"total_change":1,"is_merge":false},{"commit":"f3405299d14ee8d5697f7f5aaad153efe93a21a9","time":"2026-12-24T12:06:20Z","author":"Test","subject":"Return x or x or 29","files":1,"unreadable_files":0,"functions":1,"total_complexity":3,"average_complexity":3.0,"mean_function_complexity":3.0,"max_function_complexity":3,"average_change":1.0,"total_change":1,"is_merge":false},{"commit":"77bf0141c32b194e201aaa2720ca8b9d761cbf61","time":"2026-12-24T12:06:20Z","author":"Test","subject":"Return x or 31","files":1,"unreadable_files":0,"functions":1,"total_complexity":2,"average_complexity":2.0,"mean_function_complexity":2.0,"max_function_complexity":2,"average_change":1.0,"total_change":1,"is_merge":false},{"commit":"0ad1dae9421f299133a0513b7ddb88876983f076","time":"2026-12-24T12:06:20Z","author":"Test","subject":"Return x or x or 32","files":1,"unreadable_files":0,"functions":1,"total_complexity":3,"average_complexity":3.0,"mean_function_complexity":3.0,"max_function_complexity":3,"average_change":1.0,"total_change":1,"is_merge":false},{"commit":"99206033ac25ef3d8a2a3f04131e107b1a6a9fd7","time":"2026-12-24T12:06:20Z","author":"Test","subject":"Return x or 34","files":1,"unreadable_files":0,"functions":1,"total_complexity":2,"average_complexity":2.0,"mean_function_complexity":2.0,"max_function_complexity":2,"average_change":1.0,"total_change":1,"is_merge":false},{"commit":"62e986a85349bfa310becf5df236d927413d11d5","time":"2026-12-24T12:06:20Z","author":"Test","subject":"Return x or x or 35","files":1,"unreadable_files":0,"functions":1,"total_complexity":3,"average_complexity":3.0,"mean_function_complexity":3.0,"max_function_complexity":3,"average_change":1.0,"total_change":1,"is_merge":false},{"commit":"144ed0cd38fdb8ba038f59a1cd2df73d0c25fc4c","time":"2026-12-24T12:06:21Z","author":"Test","subject":"Return x or 37","files":1,"unreadable_files":0,"functions":1,"total_complexity":2,"average_complexity":2.0,"mean_function_complexity":2.0,"max_function_complexity":2,"average_change":1.0,"total_change":1,"is_merge":false},{"commit":"da4e8a9bc74f25e35ace1e27527e14c48e28e24c","time":"2026-12-24T12:06:21Z","author":"Test","subject":"Return x or x or 38","files":1,"unreadable_files":0,"functions":1,"total_complexity":3,"average_complexity":3.0,"mean_function_complexity":3.0,"max_function_complexity":3,"average_change":1.0,"total_change":1,"is_merge":false}],"trend":[{"time":"2026-12-24T12:06:18Z","average_complexity":1.0,"total_complexity":1},{"time":"2026-12-24T12:06:18Z","average_complexity":2.0,"total_complexity":2},{"time":"2026-12-24T12:06:18Z","average_complexity":3.0,"total_complexity":3},{"time":"2026-12-24T12:06:18Z","average_complexity":1.0,"total_complexity":1},{"time":"2026-12-24T12:06:18Z","average_complexity":2.0,"total_complexity":2},{"time":"2026-12-24T12:06:19Z","average_complexity":3.0,"total_complexity":3},{"time":"2026-12-24T12:06:19Z","average_complexity":1.0,"total_complexity":1},{"time":"2026-12-24T12:06:19Z","average_complexity":2.0,"total_complexity":2},{"time":"2026-12-24T12:06:19Z","average_complexity":3.0,"total_complexity":3},{"time":"2026-12-24T12:06:19Z","average_complexity":1.0,"total_complexity":1},{"time":"2026-12-24T12:06:19Z","average_complexity":2.0,"total_complexity":2},{"time":"2026-12-24T12:06:19Z","average_complexity":3.0,"total_complexity":3},{"time":"2026-12-24T12:06:19Z","average_complexity":1.0,"total_complexity":1},{"time":"2026-12-24T12:06:19Z","average_complexity":2.0,"total_complexity":2},{"time":"2026-12-24T12:06:19Z","average_complexity":3.0,"total_complexity":3},{"time":"2026-12-24T12:06:19Z","average_complexity":1.0,"total_complexity":1},{"time":"2026-12-24T12:06:19Z","average_complexity":2.0,"total_complexity":2},{"time":"2026-12-24T12:06:19Z","average_complexity":3.0,"total_complexity":3},{"time":"2026-12-24T12:06:19Z","average_complexity":1.0,"total_complexity":1},{"time":"2026-12-24T12:06:19Z","average_complexity":2.0,"total_complexity":2},{"time":"2026-12-24T12:06:19Z","average_complexity":3.0,"total_complexity":3},{"time":"2026-12-24T12:06:19Z","average_complexity":1.0,"total_complexity":1},{"time":"2026-12-24T12:06:20Z","average_complexity":2.0,"total_complexity":2},{"time":"2026-12-24T12:06:20Z","average_complexity":3.0,"total_complexity":3},{"time":"2026-12-24T12:06:20Z","average_complexity":1.0,"total_complexity":1},{"time":"2026-12-24T12:06:20Z","average_complexity":2.0,"total_complexity":2},{"time":"2026-12-24T12:06:20Z","average_complexity":3.0,"total_complexity":3},{"time":"2026-12-24T12:06:20Z","average_complexity":1.0,"total_complexity":1},{"time":"2026-12-24T12:06:20Z","average_complexity":2.0,"total_complexity":2},{"time":"2026-12-24T12:06:20Z","average_complexity":3.0,"total_complexity":3},{"time":"2026-12-24T12:06:20Z","average_complexity":1.0,"total_complexity":1},{"time":"2026-12-24T12:06:20Z","average_complexity":2.0,"total_complexity":2},{"time":"2026-12-24T12:06:20Z","average_complexity":3.0,"total_complexity":3},{"time":"2026-12-24T12:06:20Z","average_complexity":1.0,"total_complexity":1},{"time":"2026-12-24T12:06:20Z","average_complexity":2.0,"total_complexity":2},{"time":"2026-12-24T12:06:20Z","average_complexity":3.0,"total_complexity":3},{"time":"2026-12-24T12:06:21Z","average_complexity":1.0,"total_complexity":1},{"time":"2026-12-24T12:06:21Z","average_complexity":2.0,"total_complexity":2},{"time":"2026-12-24T12:06:21Z","average_complexity":3.0,"total_complexity":3},{"time":"2026-12-24T12:06:21Z","average_complexity":1.0,"total_complexity":1}],"unreadable":[]}
8	canceled	team	\N	pi	\N	\N	1798113988052255	canceled	1000	0	0	0	0	\N	\N	1798113988225794	\N	e6beeedda9909d0531382c6a45f1b72e	{"shape":{"kind":"items","first_chunk_items":16777216,"max_chunk_items":18446744073709551615,"item_cost":1.0,"user_code":false,"speculate":true,"keep_going":false},"priority":3,"target_seconds":2.0,"max_retries":3,"min_workers":0,"timeout_seconds":null,"execute_after":0,"labels":[],"paths":[]}	[]	\N	{"points":1000,"seed":3}	\N	\N
1	pi	team	\N	pi	\N	\N	1798113985810408	finished	1000000	1000000	1000000	0	1	1798113989207647	\N	1798113989361324	\N	b8c0910d071a14381dc315b1d3616204	{"shape":{"kind":"items","first_chunk_items":16777216,"max_chunk_items":18446744073709551615,"item_cost":1.0,"user_code":false,"speculate":true,"keep_going":false},"priority":4,"target_seconds":2.0,"max_retries":3,"min_workers":0,"timeout_seconds":null,"execute_after":0,"labels":[],"paths":[]}	[]	\N	{"points":1000000,"seed":1}	{"inside":784762,"points":1000000,"trace":[[784762,1000000]]}	{"estimate":3.139048,"inside":784762,"points":1000000,"standard_error":0.00164394940727992,"seed":1}
7	map	team	abs	python	\N	\N	1798113987841426	finished	2	2	2	0	2	1798113990272656	\N	1798113991876474	\N	8565b2585ad8b1e167d6d2b677f9b15b	{"shape":{"kind":"items","first_chunk_items":1,"max_chunk_items":18446744073709551615,"item_cost":null,"user_code":true,"speculate":false,"keep_going":false},"priority":3,"target_seconds":2.0,"max_retries":3,"min_workers":0,"timeout_seconds":null,"execute_after":0,"labels":[],"paths":[]}	[]	\N	{"recipe":{"function":{"base64":"gAWVFAAAAAAAAACMCGJ1aWx0aW5zlIwDYWJzlJOULg=="},"python_version":"3.11","env":{},"max_result_bytes":268435456},"function_name":"abs","source":{"list":null},"files":null}	{"succeeded":2,"failures":{"count":0,"round":0},"value":null,"pickle":null}	{"succeeded":2,"failed":0,"failures":[],"runs_once":false,"value":null,"pickle":null}
2	image	team	\N	mandelbrot	\N	\N	1798113986013816	finished	32	32	32	0	1	1798113989361324	\N	1798113989544451	\N	895f58724944f0f7fbf2a3e7c7e06fba	{"shape":{"kind":"items","first_chunk_items":3158,"max_chunk_items":524288,"item_cost":null,"user_code":false,"speculate":true,"keep_going":false},"priority":3,"target_seconds":2.0,"max_retries":3,"min_workers":0,"timeout_seconds":null,"execute_after":0,"labels":[],"paths":[]}	[]	\N	{"width":32,"height":32,"max_iterations":300,"x_min":-2.0,"x_max":1.0,"y_min":-1.5,"y_max":1.5}	{"rows_done":32}	{"width":32,"height":32,"rows_done":32}
4	walk	team	\N	walk	\N	\N	1798113986669540	finished	1	1	1	0	1	1798113989888227	2	1798113990245232	\N	0a1844eca8a062af1afc3334e0e70692	{"shape":{"kind":"discovering","first_chunk_items":1,"max_chunk_items":64,"item_cost":null,"user_code":false,"speculate":true,"keep_going":false},"priority":3,"target_seconds":2.0,"max_retries":3,"min_workers":0,"timeout_seconds":null,"execute_after":0,"labels":[],"paths":["/srv/tree"]}	[]	\N	{"roots":["/srv/tree"],"options":{"exclude":[],"one_file_system":false,"max_depth":null,"list":{"types":null,"glob":null,"min_bytes":null,"max_bytes":null,"older_than_days":null,"newer_than_days":null,"age_by":"modified","owner":null,"min_name_bytes":null,"invalid_encoding":false}},"as_of":1798113986}	{"audit":{"total":{"files":1,"bytes":6,"disk_bytes":8192},"directories":1,"symlinks":0,"other":0,"sizes":[{"files":0,"bytes":0,"disk_bytes":0},{"files":1,"bytes":6,"disk_bytes":4096},{"files":0,"bytes":0,"disk_bytes":0},{"files":0,"bytes":0,"disk_bytes":0},{"files":0,"bytes":0,"disk_bytes":0},{"files":0,"bytes":0,"disk_bytes":0},{"files":0,"bytes":0,"disk_bytes":0},{"files":0,"bytes":0,"disk_bytes":0},{"files":0,"bytes":0,"disk_bytes":0},{"files":0,"bytes":0,"disk_bytes":0},{"files":0,"bytes":0,"disk_bytes":0},{"files":0,"bytes":0,"disk_bytes":0},{"files":0,"bytes":0,"disk_bytes":0},{"files":0,"bytes":0,"disk_bytes":0},{"files":0,"bytes":0,"disk_bytes":0},{"files":0,"bytes":0,"disk_bytes":0},{"files":0,"bytes":0,"disk_bytes":0},{"files":0,"bytes":0,"disk_bytes":0}],"ages":[[{"files":1,"bytes":6,"disk_bytes":4096},{"files":0,"bytes":0,"disk_bytes":0},{"files":0,"bytes":0,"disk_bytes":0},{"files":0,"bytes":0,"disk_bytes":0},{"files":0,"bytes":0,"disk_bytes":0},{"files":0,"bytes":0,"disk_bytes":0},{"files":0,"bytes":0,"disk_bytes":0},{"files":0,"bytes":0,"disk_bytes":0},{"files":0,"bytes":0,"disk_bytes":0},{"files":0,"bytes":0,"disk_bytes":0},{"files":0,"bytes":0,"disk_bytes":0}],[{"files":1,"bytes":6,"disk_bytes":4096},{"files":0,"bytes":0,"disk_bytes":0},{"files":0,"bytes":0,"disk_bytes":0},{"files":0,"bytes":0,"disk_bytes":0},{"files":0,"bytes":0,"disk_bytes":0},{"files":0,"bytes":0,"disk_bytes":0},{"files":0,"bytes":0,"disk_bytes":0},{"files":0,"bytes":0,"disk_bytes":0},{"files":0,"bytes":0,"disk_bytes":0},{"files":0,"bytes":0,"disk_bytes":0},{"files":0,"bytes":0,"disk_bytes":0}],[{"files":1,"bytes":6,"disk_bytes":4096},{"files":0,"bytes":0,"disk_bytes":0},{"files":0,"bytes":0,"disk_bytes":0},{"files":0,"bytes":0,"disk_bytes":0},{"files":0,"bytes":0,"disk_bytes":0},{"files":0,"bytes":0,"disk_bytes":0},{"files":0,"bytes":0,"disk_bytes":0},{"files":0,"bytes":0,"disk_bytes":0},{"files":0,"bytes":0,"disk_bytes":0},{"files":0,"bytes":0,"disk_bytes":0},{"files":0,"bytes":0,"disk_bytes":0}]],"owners":{"0":{"name":"root","usage":{"files":1,"bytes":6,"disk_bytes":4096}}},"groups":{"0":{"name":"root","usage":{"files":1,"bytes":6,"disk_bytes":4096}}},"extensions":{"txt":{"files":1,"bytes":6,"disk_bytes":4096}},"depths":[{"files":0,"bytes":0,"disk_bytes":0},{"files":1,"bytes":6,"disk_bytes":4096}],"deepest":[[0,"/srv/tree"]],"widest":[[1,"/srv/tree"]]},"largest_files":[{"path":"/srv/tree/note.txt","bytes":6,"disk_bytes":4096,"uid":0,"modified":1798113978}],"subtrees":{"largest":[{"path":"/srv/tree","depth":0,"size":{"usage":{"files":1,"bytes":6,"disk_bytes":8192},"directories":1,"linked":0}}],"opened":1},"first_errors":[],"errors":0,"listed":1,"hard_linked":0,"units_discovered":0,"units_done":1,"lists_stored":1}	{"files":1,"directories":1,"symlinks":0,"other":0,"bytes":6,"disk_bytes":8192,"errors":0,"incomplete":false,"hard_linked":0,"listed":1,"paths":["/srv/tree"],"as_of":"2026-12-24T12:06:26Z","deepest_directory":{"path":"/srv/tree","depth":0},"widest_directory":{"path":"/srv/tree","entries":1},"by_size":[{"label":"empty","min_bytes":0,"files":0,"bytes":0,"disk_bytes":0},{"label":"under 1 KiB","min_bytes":1,"files":1,"bytes":6,"disk_bytes":4096},{"label":"1 KiB to 4 KiB","min_bytes":1024,"files":0,"bytes":0,"disk_bytes":0},{"label":"4 KiB to 16 KiB","min_bytes":4096,"files":0,"bytes":0,"disk_bytes":0},{"label":"16 KiB to 64 KiB","min_bytes":16384,"files":0,"bytes":0,"disk_bytes":0},{"label":"64 KiB to 256 KiB","min_bytes":65536,"files":0,"bytes":0,"disk_bytes":0},{"label":"256 KiB to 1 MiB","min_bytes":262144,"files":0,"bytes":0,"disk_bytes":0},{"label":"1 MiB to 4 MiB","min_bytes":1048576,"files":0,"bytes":0,"disk_bytes":0},{"label":"4 MiB to 16 MiB","min_bytes":4194304,"files":0,"bytes":0,"disk_bytes":0},{"label":"16 MiB to 64 MiB","min_bytes":16777216,"files":0,"bytes":0,"disk_bytes":0},{"label":"64 MiB to 256 MiB","min_bytes":67108864,"files":0,"bytes":0,"disk_bytes":0},{"label":"256 MiB to 1 GiB","min_bytes":268435456,"files":0,"bytes":0,"disk_bytes":0},{"label":"1 GiB to 4 GiB","min_bytes":1073741824,"files":0,"bytes":0,"disk_bytes":0},{"label":"4 GiB to 16 GiB","min_bytes":4294967296,"files":0,"bytes":0,"disk_bytes":0},{"label":"16 GiB to 64 GiB","min_bytes":17179869184,"files":0,"bytes":0,"disk_bytes":0},{"label":"64 GiB to 256 GiB","min_bytes":68719476736,"files":0,"bytes":0,"disk_bytes":0},{"label":"256 GiB to 1 TiB","min_bytes":274877906944,"files":0,"bytes":0,"disk_bytes":0},{"label":"1 TiB or more","min_bytes":1099511627776,"files":0,"bytes":0,"disk_bytes":0}],"by_age":{"modified":[{"label":"under 1 day","min_days":0,"files":1,"bytes":6,"disk_bytes":4096},{"label":"1 to 7 days","min_days":1,"files":0,"bytes":0,"disk_bytes":0},{"label":"7 to 30 days","min_days":7,"files":0,"bytes":0,"disk_bytes":0},{"label":"30 to 90 days","min_days":30,"files":0,"bytes":0,"disk_bytes":0},{"label":"90 to 180 days","min_days":90,"files":0,"bytes":0,"disk_bytes":0},{"label":"180 days to 1 year","min_days":180,"files":0,"bytes":0,"disk_bytes":0},{"label":"1 to 2 years","min_days":365,"files":0,"bytes":0,"disk_bytes":0},{"label":"2 to 3 years","min_days":730,"files":0,"bytes":0,"disk_bytes":0},{"label":"3 to 5 years","min_days":1096,"files":0,"bytes":0,"disk_bytes":0},{"label":"5 to 10 years","min_days":1826,"files":0,"bytes":0,"disk_bytes":0},{"label":"10 years or more","min_days":3652,"files":0,"bytes":0,"disk_bytes":0}],"accessed":[{"label":"under 1 day","min_days":0,"files":1,"bytes":6,"disk_bytes":4096},{"label":"1 to 7 days","min_days":1,"files":0,"bytes":0,"disk_bytes":0},{"label":"7 to 30 days","min_days":7,"files":0,"bytes":0,"disk_bytes":0},{"label":"30 to 90 days","min_days":30,"files":0,"bytes":0,"disk_bytes":0},{"label":"90 to 180 days","min_days":90,"files":0,"bytes":0,"disk_bytes":0},{"label":"180 days to 1 year","min_days":180,"files":0,"bytes":0,"disk_bytes":0},{"label":"1 to 2 years","min_days":365,"files":0,"bytes":0,"disk_bytes":0},{"label":"2 to 3 years","min_days":730,"files":0,"bytes":0,"disk_bytes":0},{"label":"3 to 5 years","min_days":1096,"files":0,"bytes":0,"disk_bytes":0},{"label":"5 to 10 years","min_days":1826,"files":0,"bytes":0,"disk_bytes":0},{"label":"10 years or more","min_days":3652,"files":0,"bytes":0,"disk_bytes":0}],"changed":[{"label":"under 1 day","min_days":0,"files":1,"bytes":6,"disk_bytes":4096},{"label":"1 to 7 days","min_days":1,"files":0,"bytes":0,"disk_bytes":0},{"label":"7 to 30 days","min_days":7,"files":0,"bytes":0,"disk_bytes":0},{"label":"30 to 90 days","min_days":30,"files":0,"bytes":0,"disk_bytes":0},{"label":"90 to 180 days","min_days":90,"files":0,"bytes":0,"disk_bytes":0},{"label":"180 days to 1 year","min_days":180,"files":0,"bytes":0,"disk_bytes":0},{"label":"1 to 2 years","min_days":365,"files":0,"bytes":0,"disk_bytes":0},{"label":"2 to 3 years","min_days":730,"files":0,"bytes":0,"disk_bytes":0},{"label":"3 to 5 years","min_days":1096,"files":0,"bytes":0,"disk_bytes":0},{"label":"5 to 10 years","min_days":1826,"files":0,"bytes":0,"disk_bytes":0},{"label":"10 years or more","min_days":3652,"files":0,"bytes":0,"disk_bytes":0}]},"by_extension":[{"extension":"txt","files":1,"bytes":6,"disk_bytes":4096}],"by_category":[{"category":"documents","files":1,"bytes":6,"disk_bytes":4096}],"by_owner":[{"id":0,"name":"root","files":1,"bytes":6,"disk_bytes":4096}],"by_group":[{"id":0,"name":"root","files":1,"bytes":6,"disk_bytes":4096}],"by_depth":[{"depth":0,"files":0,"bytes":0,"disk_bytes":0},{"depth":1,"files":1,"bytes":6,"disk_bytes":4096}],"largest_files":[{"path":"/srv/tree/note.txt","bytes":6,"disk_bytes":4096,"uid":0,"owner":"root","modified":"2026-12-24T12:06:18Z"}],"largest_files_by_owner":[{"id":0,"name":"root","largest_files":[{"path":"/srv/tree/note.txt","bytes":6,"disk_bytes":4096,"uid":0,"owner":"root","modified":"2026-12-24T12:06:18Z"}]}],"largest_directories":[{"path":"/srv/tree","depth":0,"parent":null,"directories":1,"files":1,"bytes":6,"disk_bytes":8192}],"error_list":[]}
6	command	team	\N	command	\N	\N	1798113987048023	failed	12	12	11	1	3	1798113990153600	\N	1798113992156076	\N	c2eda76f74141e6f121f9af79d24707b	{"shape":{"kind":"items","first_chunk_items":1,"max_chunk_items":18446744073709551615,"item_cost":null,"user_code":true,"speculate":false,"keep_going":true},"priority":3,"target_seconds":2.0,"max_retries":0,"min_workers":0,"timeout_seconds":null,"execute_after":0,"labels":[],"paths":[]}	[]	an item failed on released: sh exited with code 1	{"recipe":{"command":"echo {} | tee $PACELINE_OUTPUT_DIR/{}; echo log >&2; test {} != 7","env":{},"cwd":null,"submit_dir":"/tmp/tmp68axepnt","max_output_bytes":1073741824},"source":{"file":{"upload_id":"e37a8ea8dfe3670b322ab98ce2ca916e","nul_separated":false,"column":null}},"files":null,"speculate":false,"keep_going":true,"max_chunk_items":null}	{"succeeded":11,"failures":{"count":1,"round":0},"output_bytes":24,"returned_files":11}	{"succeeded":11,"failed":1,"failures":[{"item":"7","index":7,"message":"sh exited with code 1","exit_code":1,"signal":null,"worker_name":"released","attempts":1,"stderr":"log\\n"}],"output_bytes":24,"returned_files":11,"output":"0\\n1\\n2\\n3\\n4\\n5\\n6\\n8\\n9\\n10\\n11\\n"}
12	image-midway	team	\N	mandelbrot	\N	\N	1798113994519365	started	64	64	5	0	2	1798114000386306	\N	\N	\N	37f8840c30b174f6deb0fdb9815b718a	{"shape":{"kind":"items","first_chunk_items":5,"max_chunk_items":262144,"item_cost":null,"user_code":false,"speculate":true,"keep_going":false},"priority":3,"target_seconds":0.01,"max_retries":3,"min_workers":0,"timeout_seconds":null,"execute_after":0,"labels":["image-midway"],"paths":[]}	[]	\N	{"width":64,"height":64,"max_iterations":100000,"x_min":-2.0,"x_max":1.0,"y_min":-1.5,"y_max":1.5}	{"rows_done":5}	\N
16	command-midway	team	\N	command	\N	\N	1798113995334373	started	12	3	1	0	2	1798114009037701	\N	\N	\N	a82b46b417734cded398add3358275da	{"shape":{"kind":"items","first_chunk_items":1,"max_chunk_items":2,"item_cost":null,"user_code":true,"speculate":false,"keep_going":false},"priority":3,"target_seconds":2.0,"max_retries":3,"min_workers":0,"timeout_seconds":null,"execute_after":0,"labels":["command-midway"],"paths":[]}	[]	\N	{"recipe":{"command":["echo","{}"],"env":{},"cwd":"/","submit_dir":null,"max_output_bytes":1073741824},"source":{"file":{"upload_id":"e37a8ea8dfe3670b322ab98ce2ca916e","nul_separated":false,"column":null}},"files":null,"speculate":false,"keep_going":false,"max_chunk_items":2}	{"succeeded":1,"failures":{"count":0,"round":0},"output_bytes":2,"returned_files":0}	\N
14	walk-midway	team	\N	walk	\N	\N	1798113995017128	started	1	1	0	0	1	1798114006626231	\N	\N	\N	48f0b72ac63953ce2a7aa73928a77c57	{"shape":{"kind":"discovering","first_chunk_items":1,"max_chunk_items":64,"item_cost":null,"user_code":false,"speculate":true,"keep_going":false},"priority":3,"target_seconds":2.0,"max_retries":3,"min_workers":0,"timeout_seconds":null,"execute_after":0,"labels":["walk-midway"],"paths":["/srv/tree"]}	[]	\N	{"roots":["/srv/tree"],"options":{"exclude":[],"one_file_system":false,"max_depth":null,"list":{"types":null,"glob":null,"min_bytes":null,"max_bytes":null,"older_than_days":null,"newer_than_days":null,"age_by":"modified","owner":null,"min_name_bytes":null,"invalid_encoding":false}},"as_of":1798113995}	\N	\N
19	scheduled	team	\N	pi	\N	\N	1798113997002341	scheduled	1	0	0	0	0	\N	\N	\N	\N	4412b0e83c8e03f79f31ec91dd6b823e	{"shape":{"kind":"items","first_chunk_items":16777216,"max_chunk_items":18446744073709551615,"item_cost":1.0,"user_code":false,"speculate":true,"keep_going":false},"priority":3,"target_seconds":2.0,"max_retries":3,"min_workers":0,"timeout_seconds":null,"execute_after":4102444800000000,"labels":[],"paths":[]}	[]	\N	{"points":1,"seed":5075645767598880}	\N	\N
17	map-midway	team	abs	python	\N	\N	1798113996174835	started	2	2	1	0	2	1798114011401718	\N	\N	\N	f72be1e13cc11484c5604b102e047af9	{"shape":{"kind":"items","first_chunk_items":1,"max_chunk_items":18446744073709551615,"item_cost":null,"user_code":true,"speculate":false,"keep_going":false},"priority":3,"target_seconds":2.0,"max_retries":3,"min_workers":0,"timeout_seconds":null,"execute_after":0,"labels":["map-midway"],"paths":[]}	[]	\N	{"recipe":{"function":{"base64":"gAWVFAAAAAAAAACMCGJ1aWx0aW5zlIwDYWJzlJOULg=="},"python_version":"3.11","env":{},"max_result_bytes":268435456},"function_name":"abs","source":{"list":null},"files":null}	{"succeeded":1,"failures":{"count":0,"round":0},"value":null,"pickle":null}	\N
18	paused	team	\N	pi	\N	\N	1798113996581567	paused	1000	0	0	0	0	\N	\N	\N	\N	e15c783903d956b35ab03821ff4531bf	{"shape":{"kind":"items","first_chunk_items":16777216,"max_chunk_items":18446744073709551615,"item_cost":1.0,"user_code":false,"speculate":true,"keep_going":false},"priority":3,"target_seconds":2.0,"max_retries":3,"min_workers":0,"timeout_seconds":null,"execute_after":0,"labels":["later"],"paths":[]}	[]	\N	{"points":1000,"seed":4}	\N	\N
20	queued	team	\N	pi	\N	\N	1798113997110394	queued	1000	0	0	0	0	\N	\N	\N	\N	7b5a4f774f772baa2465f903da0925dc	{"shape":{"kind":"items","first_chunk_items":16777216,"max_chunk_items":18446744073709551615,"item_cost":1.0,"user_code":false,"speculate":true,"keep_going":false},"priority":3,"target_seconds":2.0,"max_retries":3,"min_workers":0,"timeout_seconds":null,"execute_after":0,"labels":["later"],"paths":[]}	[]	\N	{"points":1000,"seed":5}	\N	\N
11	pi-midway	team	\N	pi	\N	\N	1798113994315531	started	300000000	14787646	12582912	0	2	1798113998361976	\N	\N	\N	6fb7e7d8436ccbf6b2c8606301465919	{"shape":{"kind":"items","first_chunk_items":16777216,"max_chunk_items":18446744073709551615,"item_cost":1.0,"user_code":false,"speculate":true,"keep_going":false},"priority":3,"target_seconds":0.01,"max_retries":3,"min_workers":0,"timeout_seconds":null,"execute_after":0,"labels":["pi-midway"],"paths":[]}	[]	\N	{"points":300000000,"seed":2}	{"inside":9883555,"points":12582912,"trace":[[9883555,12582912]]}	\N
21	last	team	\N	command	after	\N	1798113997217847	deferred	1	0	0	0	0	\N	\N	\N	\N	405fad3acabb2c1bf8c0250ba2f7c53d	{"shape":{"kind":"items","first_chunk_items":1,"max_chunk_items":18446744073709551615,"item_cost":null,"user_code":true,"speculate":false,"keep_going":false},"priority":3,"target_seconds":2.0,"max_retries":3,"min_workers":0,"timeout_seconds":null,"execute_after":0,"labels":["later"],"paths":[]}	[{"serial":11,"job_id":"pi-midway","name":null},{"serial":12,"job_id":"image-midway","name":null},{"serial":13,"job_id":"history-midway","name":null},{"serial":14,"job_id":"walk-midway","name":null},{"serial":16,"job_id":"command-midway","name":null},{"serial":17,"job_id":"map-midway","name":"abs"}]	\N	{"recipe":{"command":["cat","note"],"env":{},"cwd":null,"submit_dir":null,"max_output_bytes":1073741824},"source":"none","files":{"digest":"498207608015e1c6ea99b40748b3ecefd7d9035d5c0a70817902058823362be6","names":["note"]},"speculate":false,"keep_going":false,"max_chunk_items":null}	\N	\N
13	history-midway	team	\N	complexity	\N	\N	1798113994735055	started	40	40	32	0	2	1798114003826164	\N	\N	\N	8536d19d4474e99737f4b525ad61cc6a	{"shape":{"kind":"items","first_chunk_items":32,"max_chunk_items":18446744073709551615,"item_cost":null,"user_code":false,"speculate":true,"keep_going":false},"priority":3,"target_seconds":2.0,"max_retries":3,"min_workers":0,"timeout_seconds":null,"execute_after":0,"labels":["history-midway"],"paths":[]}	[]	\N	{"location":{"local":{"path":"/tmp/tmp68axepnt/repo","roots":["/tmp/tmp68axepnt"]}},"rev":"HEAD","max_commits":null,"languages":[],"include":[],"exclude":[],"pinned":{"tip":"b34199de16eec795960e1e8eb72493b2e58e7c1e","commits":40,"files":40,"is_shallow":false,"objects":".git/objects"}}	{"commits":32,"files":32,"unreadable_files":0,"workers":[25],"worst":[]}	\N
\.


--
-- Data for Name: meta; Type: TABLE DATA; Schema: public; Owner: -
--

COPY public.meta (name, value) FROM stdin;
format	1
authority_certificate	-----BEGIN CERTIFICATE-----\nMIIB2zCCAWCgAwIBAgIUd+JH8OkkK02Da7cWbk8iPckeCXMwCgYIKoZIzj0EAwMw\nKjEoMCYGA1UEAwwfUGFjZWxpbmUgYXV0aG9yaXR5IDc3ZTI0N2YwZTkyNDAgFw0y\nNjEyMTcxMjA2MjVaGA8yMDc2MTIxMTEyMDYyNVowKjEoMCYGA1UEAwwfUGFjZWxp\nbmUgYXV0aG9yaXR5IDc3ZTI0N2YwZTkyNDB2MBAGByqGSM49AgEGBSuBBAAiA2IA\nBAoQ87VOqS5izRfNpPrDuwaMaHy056B2nnlPuSEypoBnKwoxJ2AwtWu8ypul1KLv\nr2goIRzDcK2GLVjX5yldIkMxNKvQYuRMbopT6/IB9RXOV34b/p1l/9GH7L2DiLSo\nvKNFMEMwDgYDVR0PAQH/BAQDAgEGMB0GA1UdDgQWBBQ4wFecM3jDyXYFq9jI8r2Q\nShbVszASBgNVHRMBAf8ECDAGAQH/AgEAMAoGCCqGSM49BAMDA2kAMGYCMQCBFaJa\n/L8qCxE116rZueAVl6X3Di/sX+pUUL+W1cLdwhFed6ZeZh8YhPXNubqfN5UCMQDD\n6hYEFYL8vNfrJmGUpAUSLvW2wb3qX3Gb7TS/AK6JqBhKh7CDnmkz/ITRIpccv/k=\n-----END CERTIFICATE-----\n
authority_key	-----BEGIN PRIVATE KEY-----\nMIG2AgEAMBAGByqGSM49AgEGBSuBBAAiBIGeMIGbAgEBBDDAH4JkbOzTX0u+V8YP\npOW06NVWP78JQqh3dJ+RqzDxn2P2XL5gw9FrlpowatFriIyhZANiAAQKEPO1Tqku\nYs0XzaT6w7sGjGh8tOegdp55T7khMqaAZysKMSdgMLVrvMqbpdSi769oKCEcw3Ct\nhi1Y1+cpXSJDMTSr0GLkTG6KU+vyAfUVzld+G/6dZf/Rh+y9g4i0qLw=\n-----END PRIVATE KEY-----\n
signing_key	4c266713af0a268d1fdd8073050fd509d0c515f7be3517fa70270f1df3403dc9
serial	28
\.


--
-- Data for Name: pipelines; Type: TABLE DATA; Schema: public; Owner: -
--

COPY public.pipelines (serial, pipeline_id, owner, name, schedule_id, created_at, body_sha256) FROM stdin;
22	after	team	\N	\N	1798113997217759	01c9a393d39700e668d1aaf4eab28dad
\.


--
-- Data for Name: records; Type: TABLE DATA; Schema: public; Owner: -
--

COPY public.records (holder, stream, stop, start, data) FROM stdin;
3	commits	40	0	\\x2836353131373635326533316132356139636436386361643264373064383235646334393635336230f4aae8b20d04546573740852657475726e203001000100002862306535316237343037303836323130366130306364356463373362623962613663376562316366f4aae8b20d04546573740d52657475726e2078206f722031000000010101002831313131646234363263616334343136613434633564313637303462383934633961356361656461f4aae8b20d04546573741252657475726e2078206f722078206f722032000100010201012839373666323630336466376335343332383130623739373434623930366263353530663531336132f4aae8b20d04546573740852657475726e2033000200010301022831326165313332366339613166643365326630333966363530306261373835623939623439333732f4aae8b20d04546573740d52657475726e2078206f722034000300010401032861633934316639323430353766356236626233643466336530636132636462333134656538653734f6aae8b20d04546573741252657475726e2078206f722078206f722035000400010501042866666335643830316366353831616663346163343364326638343337363333373332336332653936f6aae8b20d04546573740852657475726e2036000500010601052861316538646230663362343130373432363032346133373766626262633766396563376535613936f6aae8b20d04546573740d52657475726e2078206f722037000600010701062833323838663861313466386638383937363363373635323334336534343965356236313262363633f6aae8b20d04546573741252657475726e2078206f722078206f722038000700010801072833326665373031633565636235396532643531386636623566366164366361306535643034663030f6aae8b20d04546573740852657475726e2039000800010901082834636132343339363363353966313031616362343161346135306535346530626365653334363235f6aae8b20d04546573740e52657475726e2078206f72203130000900010a01092836393863393233336164363261303435663937306538353630646437326537356137623963353536f6aae8b20d04546573741352657475726e2078206f722078206f72203131000a00010b010a2834363332373036633835363365393762323435653233646337353130396361613735613838356364f6aae8b20d04546573740952657475726e203132000b00010c010b2831656135623431366339333330613533356435373163313363663731633431333761323566363961f6aae8b20d04546573740e52657475726e2078206f72203133000c00010d010c2861333239333665323566643661303335373135633239636434396364366139396131323966656230f6aae8b20d04546573741352657475726e2078206f722078206f72203134000d00010e010d2866616563656363326462343362653265626633306465613133353935343963333138343362656663f6aae8b20d04546573740952657475726e203135000e00010f010e2832633763316538653766653237353261326565383762643638663732393932653666386236613736f6aae8b20d04546573740e52657475726e2078206f72203136000f000110010f2862393737316434383665656265356635633663386264373735613665653234373839386439343939f6aae8b20d04546573741352657475726e2078206f722078206f72203137001000011101102835663163656663316161383837373665346236326462383737653838383462663363616430313633f6aae8b20d04546573740952657475726e203138001100011201112832333031613537326439613532633365623263373164633232626230626433646164373535633736f6aae8b20d04546573740e52657475726e2078206f72203139001200011301122834346234336633303937623232643431346339623464333565346638356364396665633563643561f6aae8b20d04546573741352657475726e2078206f722078206f72203230001300011401132838356635373439643363396530643861353739366330623661616437623937646266336663376135f6aae8b20d04546573740952657475726e203231001400011501142862373832316131393738396235313435363333393331316333313932323562373534333834393432f8aae8b20d04546573740e52657475726e2078206f72203232001500011601152834396331313438346438303236353034323063373361633935376564663864633634626334623862f8aae8b20d04546573741352657475726e2078206f722078206f72203233001600011701162839303533643465303739653732666466626239653861333865353664353439326530646332666234f8aae8b20d04546573740952657475726e203234001700011801172833653638666466323439313665346632326165346366663164336261333062633734333337366636f8aae8b20d04546573740e52657475726e2078206f72203235001800011901182835636530653634393335336432613666653364393832656165616431643631343831323939353932f8aae8b20d04546573741352657475726e2078206f722078206f72203236001900011a01192839333762636131323038316563643464353064643262636661343235366536303632323236626436f8aae8b20d04546573740952657475726e203237001a00011b011a2865623863346164666364626235663166336237613964373166663861336364313838623338613834f8aae8b20d04546573740e52657475726e2078206f72203238001b00011c011b2866333430353239396431346565386435363937663766356161616431353365666539336132316139f8aae8b20d04546573741352657475726e2078206f722078206f72203239001c00011d011c2834636631313262373137346161386566393162393061393037633835353061623031636333653031f8aae8b20d04546573740952657475726e203330001d00011e011d2837376266303134316333326231393465323031616161323732306361386239643736316362663631f8aae8b20d04546573740e52657475726e2078206f72203331001e00011f011e2830616431646165393432316632393931333361303531336237646462383838373639383366303736f8aae8b20d04546573741352657475726e2078206f722078206f72203332001f000120011f2836633361323231623434333135313461346635666538336666626438643330306637656436323665f8aae8b20d04546573740952657475726e203333002000012101202839393230363033336163323565663364386132613366303431333165313037623161366139666437f8aae8b20d04546573740e52657475726e2078206f72203334002100012201212836326539383661383533343962666133313062656366356466323336643932373431336431316435f8aae8b20d04546573741352657475726e2078206f722078206f72203335002200012301222835333934653338303665343236343435386632396532383834393235366639346264363061316534faaae8b20d04546573740952657475726e203336002300012401232831343465643063643338666462386261303338663539613163643264663733643063323566633463faaae8b20d04546573740e52657475726e2078206f72203337002400012501242864613465386139626337346632356533356163653165323735323765313463343865323865323463faaae8b20d04546573741352657475726e2078206f722078206f72203338002500012601252862333431393964653136656563373935393630653165386562373234393362326535386537633165faaae8b20d04546573740952657475726e20333900260001270126
3	numbers	40	0	\\x000102030405060708090a0b0c0d0e0f101112131415161718191a1b1c1d1e1f2021222324252627
3	files	40	0	\\x286565633238633838613065646237323462343033633564613334353834313731656130666162326200170004612e7079002865373763373664376231356237303231393438666265303138363739666365336332363131326266001c0004612e707901283134306435636439633732643662303066376635613061623861623430336337363032376161383600210004612e707902286436346131333963323062396238306162663465343761636636383231383131353936313831373300170004612e7079032836353264643933383632636135386239363532633666623662383331646136376236383064353866001c0004612e707904283039333563356438376434383263386335643164303339643330636338363731623934343463653700210004612e707905283334653930336362613831393066373530313834353961636564633937396665353361383435663000170004612e7079062863616163623161343666663837663664613264383332316138613662626162663633356662616465001c0004612e707907283931623661633765616537346365636266396362333366383537363937356261623261313737353600210004612e707908286636353165333062393830663536333631306461373836633532393237616131613965313166393300170004612e7079092837386366303137363634343563646435303965313234363561363664616166376164666236343863001d0004612e70790a286138386663303562386364393836353065656432623239363438623232323130653830346137643600220004612e70790b283335306131623635363164636265656635363861323735613062373138303034303630366663363500180004612e70790c2839623566323232306133636134643533386634663863333733616432336132346237393431343337001d0004612e70790d283664326432356435653734393639326235396431323461613933366334353233353836363066656600220004612e70790e283037316237666538333662643332633362633139616234336632396536646564353562643236333000180004612e70790f2835396535626438616438323336636334393931373463303362633432663165633134396363656634001d0004612e707910283464653139636137626239623666303434623139313132643064646437393031616538663533663000220004612e707911286234316365626365393933643466306231396135363066653966313062363439333865396435386300180004612e7079122861373135373037656366383761623132333664643163656534343436663863383265363632396533001d0004612e707913283932666630656338626266656436386634363761663438336462323637616332333365666164323600220004612e707914286566663136383465646361323838323832313763356666333937383465306231343233646134333000180004612e7079152830353465313338373136656366333463386230326661306362353861336239636561386533333833001d0004612e707916283037383163613533353266313466323739333233396536313737656333633963393764323338343200220004612e707917286161303434613631373866373937616563623463623532333730353763653461616563666639373100180004612e7079182835316166396462646262313234306539363031646332663266383135386132326337313337343236001d0004612e707919286631383065346331316266623537386335336631663731383862666239383263343466383030356600220004612e70791a283630373535616430613836633237326233303830373735373137656137393233376430343364366600180004612e70791b2833306239306630643063303263303539613565323164313762623261613235653564373635323064001d0004612e70791c286561363864343061313530303563646662663736613965353330666166666364333030653663656600220004612e70791d283833356462343438313535643766663535643932653534653333316235373731353836393439653800180004612e70791e2830306633613439323939326364623437613338613239393466366234643166393862356438343334001d0004612e70791f283739353231363164376636633665623064626338656463663336643038323636643436663737623800220004612e707920286338643738356434666532363766323362613337353161646331396530616439333764303939373700180004612e7079212864663231666561346234363163653761343033613733376261663135306166316138623735623636001d0004612e707922283466373235633037393666663162356266363632666566333135363731323334366237386562343200220004612e707923283337393762666263633262346335643766613164633161383066346133363866363566313633313300180004612e7079242861653265383933376534346661366632323332353939373438643964383461373163336561623364001d0004612e707925286634363035363132663330613231386231653132323866313734313037636630393837643334656400220004612e707926286632393836376536333033383433646565383333653762396666366637653138663138376564353000180104612e707927
3	tip	1	0	\\x04612e70792728
5	content	26	0	\\x300a310a320a330a340a350a360a370a380a390a31300a31310a
6	items	12	0	\\x0100000030010000003101000000320100000033010000003401000000350100000036010000003701000000380100000039020000003130020000003131
7	items	2	0	\\x1100000080059506000000000000004affffffff2e1100000080059506000000000000004afeffffff2e
2	rows	32	0	\\xc456ab76c3300c15090909290a310909291929192919ef47ec8bf63125c52323c323fb13ed488a65f99138ed92cdc727c74ea27ba52bf901d840a1b7b055df171ddbbb083a087d7588590489a5059d1b2726f13426b0dfe6e00e40bd071cf979f061595b333604fa76195ad01de01970f01cf3341941155d0806c0137757e1f004e27e15bd6738765f1ad1c84b914e10548c5045ad9732e7104b556660f5cf9ee0898572405d85eac232f211e4b81d1b684a7b02fa40c0e709da363cc2c494713041d17d7159c2efd9c111f0dbc286866f342e06c10489fbaa8604ee588431c0151bbefaa2b268530ee455a2f58903bff073a464561b7efa8a528e4060d1596e4d23c5fe02f85ec5a7f4906d9c0696c8a23bfeef085f1821e22d9a161ba5ba4c202e0f93d6782d9ad71b39f74f04bb4b545a539b26f92fca542b57a291a5bbd942db7dab6866b6529bfc5f6d760defae56253bb6347e5fd21258bd5def7ee04810c5642435f6e091a9046b38a4c6ee3ef42d4795e6916b8b5c52cd79bd4463ab203189a7fe4cb657e0f88f305d0d1a4cc2ad620dc11cf1e2fb5204493216edab5f7f000000ffffbdfa9614
3	scores	32	0	\\x00010101010002010202000301030300010101010002010202000301030300010101010002010202000301030300010101010002010202000301030300010101010002010202000301030300010101010002010202000301030300010101010002010202000301030300010101010002010202000301030300010101010002010202000301030300010101010002010202000301030300010101010002010202
4	largest_files	1	0	\\x5b7b2270617468223a222f7372762f747265652f6e6f74652e747874222c226279746573223a362c226469736b5f6279746573223a343039362c22756964223a302c226d6f646966696564223a313739383131333937387d5d
4	listing	1	0	\\x78018bae562a482cc950b252d22f2e2ad32f294a4dd5cfcb2f49d52ba92851d2512aa92c4855b2524acbcc4955d2514aaa2c492d56b232d3514ac92cce8e87724d0c2ccd74944a335394ac0c7494f2cbf3528b94ac948af2f34106a44385d38bf24b0b10c2b9f92920730dcc4c4c9474947232f3b28b95ac0c759472f35332d332535394ac948c0c8ccc740d8d748d4c420c8dac0cccac0c2da2947494129393538b8bf1a948ce48cc4bc7ada036160052004517
6	stdout	1	0	\\x7b22626173653634223a224d416f3d227d
6	returned	1	0	\\x7b2266696c6573223a5b7b226e616d65223a2230222c226279746573223a322c2265786563757461626c65223a66616c73652c226d6f646966696564223a313739383131333939307d5d2c22636f6e74656e74223a7b22626173653634223a224d416f3d227d7d
7	results	1	0	\\x7b22626173653634223a22414141414141414141414146414141416741564c4153343d227d
3	scores	40	32	\\x00030103030001010101000201020200030103030001010101000201020200030103030001010101
6	stdout	7	1	\\x7b22626173653634223a224d516f79436a4d4b4e416f31436a594b227d
6	returned	7	1	\\x7b2266696c6573223a5b7b226e616d65223a2231222c226279746573223a322c2265786563757461626c65223a66616c73652c226d6f646966696564223a313739383131333939317d2c7b226e616d65223a2232222c226279746573223a322c2265786563757461626c65223a66616c73652c226d6f646966696564223a313739383131333939317d2c7b226e616d65223a2233222c226279746573223a322c2265786563757461626c65223a66616c73652c226d6f646966696564223a313739383131333939317d2c7b226e616d65223a2234222c226279746573223a322c2265786563757461626c65223a66616c73652c226d6f646966696564223a313739383131333939317d2c7b226e616d65223a2235222c226279746573223a322c2265786563757461626c65223a66616c73652c226d6f646966696564223a313739383131333939317d2c7b226e616d65223a2236222c226279746573223a322c2265786563757461626c65223a66616c73652c226d6f646966696564223a313739383131333939317d5d2c22636f6e74656e74223a7b22626173653634223a224d516f79436a4d4b4e416f31436a594b227d7d
6	failures	8	7	\\x5b302c7b226974656d223a6e756c6c2c22696e646578223a372c226d657373616765223a22736820657869746564207769746820636f64652031222c22657869745f636f6465223a312c227369676e616c223a6e756c6c2c22776f726b65725f6e616d65223a2272656c6561736564222c22617474656d707473223a312c22737464657272223a226c6f675c6e227d5d
7	results	2	1	\\x7b22626173653634223a22415141414141414141414146414141416741564c4169343d227d
6	stdout	12	8	\\x7b22626173653634223a224f416f35436a4577436a457843673d3d227d
6	returned	12	8	\\x7b2266696c6573223a5b7b226e616d65223a2238222c226279746573223a322c2265786563757461626c65223a66616c73652c226d6f646966696564223a313739383131333939317d2c7b226e616d65223a2239222c226279746573223a322c2265786563757461626c65223a66616c73652c226d6f646966696564223a313739383131333939327d2c7b226e616d65223a223130222c226279746573223a332c2265786563757461626c65223a66616c73652c226d6f646966696564223a313739383131333939327d2c7b226e616d65223a223131222c226279746573223a332c2265786563757461626c65223a66616c73652c226d6f646966696564223a313739383131333939327d5d2c22636f6e74656e74223a7b22626173653634223a224f416f35436a4577436a457843673d3d227d7d
13	commits	40	0	\\x2836353131373635326533316132356139636436386361643264373064383235646334393635336230f4aae8b20d04546573740852657475726e203001000100002862306535316237343037303836323130366130306364356463373362623962613663376562316366f4aae8b20d04546573740d52657475726e2078206f722031000000010101002831313131646234363263616334343136613434633564313637303462383934633961356361656461f4aae8b20d04546573741252657475726e2078206f722078206f722032000100010201012839373666323630336466376335343332383130623739373434623930366263353530663531336132f4aae8b20d04546573740852657475726e2033000200010301022831326165313332366339613166643365326630333966363530306261373835623939623439333732f4aae8b20d04546573740d52657475726e2078206f722034000300010401032861633934316639323430353766356236626233643466336530636132636462333134656538653734f6aae8b20d04546573741252657475726e2078206f722078206f722035000400010501042866666335643830316366353831616663346163343364326638343337363333373332336332653936f6aae8b20d04546573740852657475726e2036000500010601052861316538646230663362343130373432363032346133373766626262633766396563376535613936f6aae8b20d04546573740d52657475726e2078206f722037000600010701062833323838663861313466386638383937363363373635323334336534343965356236313262363633f6aae8b20d04546573741252657475726e2078206f722078206f722038000700010801072833326665373031633565636235396532643531386636623566366164366361306535643034663030f6aae8b20d04546573740852657475726e2039000800010901082834636132343339363363353966313031616362343161346135306535346530626365653334363235f6aae8b20d04546573740e52657475726e2078206f72203130000900010a01092836393863393233336164363261303435663937306538353630646437326537356137623963353536f6aae8b20d04546573741352657475726e2078206f722078206f72203131000a00010b010a2834363332373036633835363365393762323435653233646337353130396361613735613838356364f6aae8b20d04546573740952657475726e203132000b00010c010b2831656135623431366339333330613533356435373163313363663731633431333761323566363961f6aae8b20d04546573740e52657475726e2078206f72203133000c00010d010c2861333239333665323566643661303335373135633239636434396364366139396131323966656230f6aae8b20d04546573741352657475726e2078206f722078206f72203134000d00010e010d2866616563656363326462343362653265626633306465613133353935343963333138343362656663f6aae8b20d04546573740952657475726e203135000e00010f010e2832633763316538653766653237353261326565383762643638663732393932653666386236613736f6aae8b20d04546573740e52657475726e2078206f72203136000f000110010f2862393737316434383665656265356635633663386264373735613665653234373839386439343939f6aae8b20d04546573741352657475726e2078206f722078206f72203137001000011101102835663163656663316161383837373665346236326462383737653838383462663363616430313633f6aae8b20d04546573740952657475726e203138001100011201112832333031613537326439613532633365623263373164633232626230626433646164373535633736f6aae8b20d04546573740e52657475726e2078206f72203139001200011301122834346234336633303937623232643431346339623464333565346638356364396665633563643561f6aae8b20d04546573741352657475726e2078206f722078206f72203230001300011401132838356635373439643363396530643861353739366330623661616437623937646266336663376135f6aae8b20d04546573740952657475726e203231001400011501142862373832316131393738396235313435363333393331316333313932323562373534333834393432f8aae8b20d04546573740e52657475726e2078206f72203232001500011601152834396331313438346438303236353034323063373361633935376564663864633634626334623862f8aae8b20d04546573741352657475726e2078206f722078206f72203233001600011701162839303533643465303739653732666466626239653861333865353664353439326530646332666234f8aae8b20d04546573740952657475726e203234001700011801172833653638666466323439313665346632326165346366663164336261333062633734333337366636f8aae8b20d04546573740e52657475726e2078206f72203235001800011901182835636530653634393335336432613666653364393832656165616431643631343831323939353932f8aae8b20d04546573741352657475726e2078206f722078206f72203236001900011a01192839333762636131323038316563643464353064643262636661343235366536303632323236626436f8aae8b20d04546573740952657475726e203237001a00011b011a2865623863346164666364626235663166336237613964373166663861336364313838623338613834f8aae8b20d04546573740e52657475726e2078206f72203238001b00011c011b2866333430353239396431346565386435363937663766356161616431353365666539336132316139f8aae8b20d04546573741352657475726e2078206f722078206f72203239001c00011d011c2834636631313262373137346161386566393162393061393037633835353061623031636333653031f8aae8b20d04546573740952657475726e203330001d00011e011d2837376266303134316333326231393465323031616161323732306361386239643736316362663631f8aae8b20d04546573740e52657475726e2078206f72203331001e00011f011e2830616431646165393432316632393931333361303531336237646462383838373639383366303736f8aae8b20d04546573741352657475726e2078206f722078206f72203332001f000120011f2836633361323231623434333135313461346635666538336666626438643330306637656436323665f8aae8b20d04546573740952657475726e203333002000012101202839393230363033336163323565663364386132613366303431333165313037623161366139666437f8aae8b20d04546573740e52657475726e2078206f72203334002100012201212836326539383661383533343962666133313062656366356466323336643932373431336431316435f8aae8b20d04546573741352657475726e2078206f722078206f72203335002200012301222835333934653338303665343236343435386632396532383834393235366639346264363061316534faaae8b20d04546573740952657475726e203336002300012401232831343465643063643338666462386261303338663539613163643264663733643063323566633463faaae8b20d04546573740e52657475726e2078206f72203337002400012501242864613465386139626337346632356533356163653165323735323765313463343865323865323463faaae8b20d04546573741352657475726e2078206f722078206f72203338002500012601252862333431393964653136656563373935393630653165386562373234393362326535386537633165faaae8b20d04546573740952657475726e20333900260001270126
13	numbers	40	0	\\x000102030405060708090a0b0c0d0e0f101112131415161718191a1b1c1d1e1f2021222324252627
13	files	40	0	\\x286565633238633838613065646237323462343033633564613334353834313731656130666162326200170004612e7079002865373763373664376231356237303231393438666265303138363739666365336332363131326266001c0004612e707901283134306435636439633732643662303066376635613061623861623430336337363032376161383600210004612e707902286436346131333963323062396238306162663465343761636636383231383131353936313831373300170004612e7079032836353264643933383632636135386239363532633666623662383331646136376236383064353866001c0004612e707904283039333563356438376434383263386335643164303339643330636338363731623934343463653700210004612e707905283334653930336362613831393066373530313834353961636564633937396665353361383435663000170004612e7079062863616163623161343666663837663664613264383332316138613662626162663633356662616465001c0004612e707907283931623661633765616537346365636266396362333366383537363937356261623261313737353600210004612e707908286636353165333062393830663536333631306461373836633532393237616131613965313166393300170004612e7079092837386366303137363634343563646435303965313234363561363664616166376164666236343863001d0004612e70790a286138386663303562386364393836353065656432623239363438623232323130653830346137643600220004612e70790b283335306131623635363164636265656635363861323735613062373138303034303630366663363500180004612e70790c2839623566323232306133636134643533386634663863333733616432336132346237393431343337001d0004612e70790d283664326432356435653734393639326235396431323461613933366334353233353836363066656600220004612e70790e283037316237666538333662643332633362633139616234336632396536646564353562643236333000180004612e70790f2835396535626438616438323336636334393931373463303362633432663165633134396363656634001d0004612e707910283464653139636137626239623666303434623139313132643064646437393031616538663533663000220004612e707911286234316365626365393933643466306231396135363066653966313062363439333865396435386300180004612e7079122861373135373037656366383761623132333664643163656534343436663863383265363632396533001d0004612e707913283932666630656338626266656436386634363761663438336462323637616332333365666164323600220004612e707914286566663136383465646361323838323832313763356666333937383465306231343233646134333000180004612e7079152830353465313338373136656366333463386230326661306362353861336239636561386533333833001d0004612e707916283037383163613533353266313466323739333233396536313737656333633963393764323338343200220004612e707917286161303434613631373866373937616563623463623532333730353763653461616563666639373100180004612e7079182835316166396462646262313234306539363031646332663266383135386132326337313337343236001d0004612e707919286631383065346331316266623537386335336631663731383862666239383263343466383030356600220004612e70791a283630373535616430613836633237326233303830373735373137656137393233376430343364366600180004612e70791b2833306239306630643063303263303539613565323164313762623261613235653564373635323064001d0004612e70791c286561363864343061313530303563646662663736613965353330666166666364333030653663656600220004612e70791d283833356462343438313535643766663535643932653534653333316235373731353836393439653800180004612e70791e2830306633613439323939326364623437613338613239393466366234643166393862356438343334001d0004612e70791f283739353231363164376636633665623064626338656463663336643038323636643436663737623800220004612e707920286338643738356434666532363766323362613337353161646331396530616439333764303939373700180004612e7079212864663231666561346234363163653761343033613733376261663135306166316138623735623636001d0004612e707922283466373235633037393666663162356266363632666566333135363731323334366237386562343200220004612e707923283337393762666263633262346335643766613164633161383066346133363866363566313633313300180004612e7079242861653265383933376534346661366632323332353939373438643964383461373163336561623364001d0004612e707925286634363035363132663330613231386231653132323866313734313037636630393837643334656400220004612e707926286632393836376536333033383433646565383333653762396666366637653138663138376564353000180104612e707927
13	tip	1	0	\\x04612e70792728
15	content	26	0	\\x300a310a320a330a340a350a360a370a380a390a31300a31310a
16	items	12	0	\\x0100000030010000003101000000320100000033010000003401000000350100000036010000003701000000380100000039020000003130020000003131
17	items	2	0	\\x1100000080059506000000000000004affffffff2e1100000080059506000000000000004afeffffff2e
21	files	1	0	\\x7b226e6f7465223a2268656c6c6f227d
12	rows	5	0	\\x62f8cfc030a4d1d076fd7f86510f0c78f21b781750180400000000ffff2aab3ed0
13	scores	32	0	\\x00010101010002010202000301030300010101010002010202000301030300010101010002010202000301030300010101010002010202000301030300010101010002010202000301030300010101010002010202000301030300010101010002010202000301030300010101010002010202000301030300010101010002010202000301030300010101010002010202000301030300010101010002010202
16	stdout	1	0	\\x7b22626173653634223a224d416f3d227d
17	results	1	0	\\x7b22626173653634223a22414141414141414141414146414141416741564c4153343d227d
\.


--
-- Data for Name: schedules; Type: TABLE DATA; Schema: public; Owner: -
--

COPY public.schedules (serial, schedule_id, owner, created_at, next_run_at, queued_runs, last_run_at, last_error, definition) FROM stdin;
10	yearly	team	1798113993763342	\N	0	\N	\N	{"name":null,"cron":"@yearly","timezone":"Asia/Tokyo","job":{"task_type":"pi","points":1},"pipeline":null,"missed_runs":"once","overlap":"skip","paused":true}
\.


--
-- Data for Name: spans; Type: TABLE DATA; Schema: public; Owner: -
--

COPY public.spans (job, stop, start, failures, losses, split, not_before, exhausted) FROM stdin;
6	8	7	0	0	0	0	1
\.


--
-- Data for Name: tokens; Type: TABLE DATA; Schema: public; Owner: -
--

COPY public.tokens (token_id, name, role, sha256, built_in, created_at) FROM stdin;
01a2a7f2-02b0-73fb-a689-22a15477e36e	admin	admin	5914201b339a2f5d37b1ea0dadeb844f49c6f256af6f6b99e4a311d5d328d801	1	1798113985200547
01a2a7f2-02b0-73fb-a689-22a2c0224285	workers	worker	1d7c86cb434543e68f4cea65a2fb395fd9aea192d35820fba5f078517c8c510e	1	1798113985200575
01a2a7f2-0449-7346-a8e0-6b47a5b8969e	team	user	4333dfc86c8a8d9300548a6edbf196bd8c620e320ea6f91e31f39bce6a0f60c5	0	1798113985609946
01a2a7f2-2595-70a3-86ff-6b51d0bef36c	cluster	worker	384f19290b9b3d15bea085068ee520e6e0adced16de8f79c0fc125c22a508eb2	0	1798113994133717
\.


--
-- Data for Name: trash; Type: TABLE DATA; Schema: public; Owner: -
--

COPY public.trash (holder) FROM stdin;
\.


--
-- Data for Name: upload_uses; Type: TABLE DATA; Schema: public; Owner: -
--

COPY public.upload_uses (holder, upload_id) FROM stdin;
6	e37a8ea8dfe3670b322ab98ce2ca916e
16	e37a8ea8dfe3670b322ab98ce2ca916e
\.


--
-- Data for Name: uploads; Type: TABLE DATA; Schema: public; Owner: -
--

COPY public.uploads (serial, upload_id, owner, created_at, bytes) FROM stdin;
5	e37a8ea8dfe3670b322ab98ce2ca916e	team	1798113995260983	26
15	01a2a7f2-29fc-72b8-99f8-74468d11973b	team	0	\N
\.


--
-- Data for Name: users; Type: TABLE DATA; Schema: public; Owner: -
--

COPY public.users (name, weight, max_slots, max_queued_jobs, created_at, finished, failed, canceled) FROM stdin;
admin	1	\N	\N	1798113985200529	0	0	0
team	2	8	\N	1798113985609936	5	1	1
\.


--
-- Data for Name: workers; Type: TABLE DATA; Schema: public; Owner: -
--

COPY public.workers (serial, worker_id, registration, registered_at, draining) FROM stdin;
23	01a2a7f2-350a-7495-befb-a70eed5e3bb8	{"name":"pi-midway","slots":1,"task_types":["command","complexity","mandelbrot","pi","python","walk"],"labels":["pi-midway"],"assigned_users":[],"steal_targets":[],"paths":["/srv/tree"],"protocol_version":1}	1798113998090861	0
24	01a2a7f2-3cb2-70c4-96a4-629a35af5cc4	{"name":"image-midway","slots":1,"task_types":["command","complexity","mandelbrot","pi","python","walk"],"labels":["image-midway"],"assigned_users":[],"steal_targets":[],"paths":["/srv/tree"],"protocol_version":1}	1798114000050838	0
25	01a2a7f2-48a9-7653-b67c-c0932073b820	{"name":"history-midway","slots":1,"task_types":["command","complexity","mandelbrot","pi","python","walk"],"labels":["history-midway"],"assigned_users":[],"steal_targets":[],"paths":["/srv/tree"],"protocol_version":1}	1798114003113069	0
26	01a2a7f2-547a-7546-97a7-87d4193560d6	{"name":"walk-midway","slots":1,"task_types":["command","complexity","mandelbrot","pi","python","walk"],"labels":["walk-midway"],"assigned_users":[],"steal_targets":[],"paths":["/srv/tree"],"protocol_version":1}	1798114006138622	0
27	01a2a7f2-5c91-71fd-9b1a-1273b1f5de43	{"name":"command-midway","slots":1,"task_types":["command","complexity","mandelbrot","pi","python","walk"],"labels":["command-midway"],"assigned_users":[],"steal_targets":[],"paths":["/srv/tree"],"protocol_version":1}	1798114008209844	0
28	01a2a7f2-66fb-7400-aa90-4e73800b9acb	{"name":"map-midway","slots":1,"task_types":["command","complexity","mandelbrot","pi","python","walk"],"labels":["map-midway"],"assigned_users":[],"steal_targets":[],"paths":["/srv/tree"],"protocol_version":1}	1798114010875149	0
\.


--
-- Data for Name: xcom; Type: TABLE DATA; Schema: public; Owner: -
--

COPY public.xcom (owner, namespace, name, bytes, expires_at, value) FROM stdin;
team	kept	key	15	2798113993409719	{"a": [1, 2.5]}
\.


--
-- Name: chunks chunks_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.chunks
    ADD CONSTRAINT chunks_pkey PRIMARY KEY (job, number);


--
-- Name: edges edges_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.edges
    ADD CONSTRAINT edges_pkey PRIMARY KEY (parent, child);


--
-- Name: jobs jobs_job_id_key; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.jobs
    ADD CONSTRAINT jobs_job_id_key UNIQUE (job_id);


--
-- Name: jobs jobs_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.jobs
    ADD CONSTRAINT jobs_pkey PRIMARY KEY (serial);


--
-- Name: meta meta_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.meta
    ADD CONSTRAINT meta_pkey PRIMARY KEY (name);


--
-- Name: pipelines pipelines_pipeline_id_key; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.pipelines
    ADD CONSTRAINT pipelines_pipeline_id_key UNIQUE (pipeline_id);


--
-- Name: pipelines pipelines_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.pipelines
    ADD CONSTRAINT pipelines_pkey PRIMARY KEY (serial);


--
-- Name: records records_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.records
    ADD CONSTRAINT records_pkey PRIMARY KEY (holder, stream, stop);


--
-- Name: schedules schedules_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.schedules
    ADD CONSTRAINT schedules_pkey PRIMARY KEY (serial);


--
-- Name: schedules schedules_schedule_id_key; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.schedules
    ADD CONSTRAINT schedules_schedule_id_key UNIQUE (schedule_id);


--
-- Name: spans spans_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.spans
    ADD CONSTRAINT spans_pkey PRIMARY KEY (job, stop);


--
-- Name: tokens tokens_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.tokens
    ADD CONSTRAINT tokens_pkey PRIMARY KEY (token_id);


--
-- Name: trash trash_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.trash
    ADD CONSTRAINT trash_pkey PRIMARY KEY (holder);


--
-- Name: upload_uses upload_uses_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.upload_uses
    ADD CONSTRAINT upload_uses_pkey PRIMARY KEY (holder, upload_id);


--
-- Name: uploads uploads_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.uploads
    ADD CONSTRAINT uploads_pkey PRIMARY KEY (serial);


--
-- Name: uploads uploads_upload_id_key; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.uploads
    ADD CONSTRAINT uploads_upload_id_key UNIQUE (upload_id);


--
-- Name: users users_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.users
    ADD CONSTRAINT users_pkey PRIMARY KEY (name);


--
-- Name: workers workers_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.workers
    ADD CONSTRAINT workers_pkey PRIMARY KEY (serial);


--
-- Name: xcom xcom_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.xcom
    ADD CONSTRAINT xcom_pkey PRIMARY KEY (owner, namespace, name);


--
-- Name: jobs_by_end; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX jobs_by_end ON public.jobs USING btree (finished_at, serial);


--
-- Name: jobs_by_owner; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX jobs_by_owner ON public.jobs USING btree (owner, serial);


--
-- Name: jobs_by_pipeline; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX jobs_by_pipeline ON public.jobs USING btree (pipeline_id, serial) WHERE (pipeline_id IS NOT NULL);


--
-- Name: jobs_by_schedule; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX jobs_by_schedule ON public.jobs USING btree (schedule_id, finished_at) WHERE (schedule_id IS NOT NULL);


--
-- Name: jobs_by_status; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX jobs_by_status ON public.jobs USING btree (status, serial);


--
-- Name: pipelines_by_owner; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX pipelines_by_owner ON public.pipelines USING btree (owner, serial);


--
-- Name: running_chunks; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX running_chunks ON public.chunks USING btree (job, number) WHERE (outcome = 'running'::text);


--
-- Name: schedules_by_time; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX schedules_by_time ON public.schedules USING btree (next_run_at);


--
-- Name: uses_by_upload; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX uses_by_upload ON public.upload_uses USING btree (upload_id);


--
-- Name: xcom_by_expiry; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX xcom_by_expiry ON public.xcom USING btree (expires_at) WHERE (expires_at IS NOT NULL);


--
-- PostgreSQL database dump complete
--


