//! Valid code that is easy to read wrongly, in each language.

use crate::support::assert_functions;

#[test]
fn python_lists_nested_functions_and_reads_the_newest_syntax() {
    let closure = "def f():\n    def g(a):\n        return a or 1\n    return g\n";
    let inner_class = "class A:\n    class B:\n        def m(self):\n            if self: pass\n";
    assert_functions(
        "a.py",
        &[
            (closure, "f=1 f.g=2"),
            (inner_class, "A.B.m=2"),
            ("lazy import a\nlazy from b import c\nlazy = 1\n", ""),
            ("def f(a): return [*b for b in a]\n", "f=2"),
            ("def f(a): return {**b for b in a}\n", "f=2"),
            ("def f[T = int](a): return t'{a or 1}'\n", "f=2"),
        ],
    );
}

#[test]
fn typescript_is_read_with_its_newest_syntax() {
    assert_functions(
        "a.ts",
        &[
            ("interface Box<in out T> { value: T }", ""),
            (
                "export type * from './a'; load<typeof import('./a')>();",
                "",
            ),
            (
                "type A<T> = T extends 1 ? 2 : 3; declare function f(): void;",
                "",
            ),
            (
                "const f: F = <const T,>(a?: T) => (a satisfies T) ?? 1;",
                "f=2",
            ),
            (
                "async function f() { await using a = g(); a.b ||= 1; }",
                "f=2",
            ),
            (
                "abstract class A { abstract f(): void; @on() g() {} #h = () => 1; accessor i = 1 }",
                "A.g=1 A.#h=1",
            ),
            (
                "export default function (a = b ? 1 : 2) { return <number>a }",
                "(anonymous)=2",
            ),
        ],
    );
    let jsx = r#"function A(p) { return p ? <a href="?a=1&b">Salt & Pepper</a> : null }"#;
    assert_functions("a.tsx", &[(jsx, "A=2")]);
    assert_functions("a.jsx", &[(jsx, "A=2")]);
}

#[test]
fn javascript_is_read_as_a_script_a_module_or_flow() {
    assert_functions(
        "a.js",
        &[
            (
                "#!/usr/bin/env node\nwith (a) { b = 010 } if (c) return;",
                "",
            ),
            ("import a from 'a' with { type: 'json' }; await a;", ""),
            (
                "a.b = function () { return /[/}]if/.test(`${c && d}`) }",
                "a.b=2",
            ),
            (
                "x = { get a() { return 1 }, b() {}, c: () => d?.e }",
                "a=1 b=1 c=1",
            ),
            (
                "function f(a: ?number): {| +b: 1 |} { return a ? (a: any) : 2 }",
                "f=2",
            ),
            (
                "import typeof A from 'a'; opaque type B = string; class C<+T> { m(): void {} }",
                "C.m=1",
            ),
            (
                "component Row(a: string) { return a ? <b /> : null }",
                "Row=2",
            ),
        ],
    );
}

#[test]
fn rust_is_read_inside_macros_and_in_every_edition() {
    assert_functions(
        "a.rs",
        &[
            (
                "when! { fn f(a: u8) { if a > 1 {} else if a > 0 {} } }",
                "f=3",
            ),
            (
                "when!(impl<T> Show for A<T> where T: B { fn f() {} });",
                "A<T>.f=1",
            ),
            (
                "macro_rules! m { ($n:ident $(,)?) => { fn $n() { $(g()?;)? } }; }",
                "$n=2",
            ),
            (
                "fn f() { check!(match a { 1 => 2, 3 => 4, _ => 5 }, || 1); }",
                "f=3",
            ),
            ("fn f() -> R { try!(g()); let dyn = 1; Ok(()) }", "f=1"),
            (
                "unsafe extern \"C\" { pub safe fn g(); } fn f() { &raw const A; }",
                "f=1",
            ),
            (
                "fn f<T: ?Sized>(a: &&T) where for<'a> T: A<'a> { let b: &&u8; }",
                "f=1",
            ),
            (
                "fn f() { let Some(a) = b else { return }; 'x: loop { break 'x } }",
                "f=3",
            ),
            (
                "fn f() { r#\"\"} if\"#; '{'; b'\\''; r#if(); /* /* } */ if */ }",
                "f=1",
            ),
            ("trait A { fn f(); fn g() -> B<{ 1 }> { a && b } }", "A.g=2"),
            ("fn f() -> impl Fn() { fn g() { a? } move || 1 }", "f=1 g=2"),
        ],
    );
}

#[test]
fn go_tells_functions_from_their_types() {
    assert_functions(
        "a.go",
        &[
            ("package a\nfunc f(a int) *int { return new(a + 1) }", "f=1"),
            (
                "package a\nfunc (s *S[T]) M[U any]() (a struct{}) { if s {} }",
                "M=2",
            ),
            (
                "package a\nfunc f() func() interface{} { return func() any { for {} } }",
                "f=1 (anonymous)=2",
            ),
            (
                "package a\nvar a = []func(){g}\nvar b func()\nfunc c()\n",
                "",
            ),
            (
                "package a\nvar a = func() error { return nil }\n",
                "(anonymous)=1",
            ),
            (
                "package a\nfunc f() { _ = `\n} if`; select { case <-a: default: } }",
                "f=2",
            ),
        ],
    );
}

#[test]
fn java_is_read_with_its_newest_syntax() {
    assert_functions(
        "A.java",
        &[
            (
                "class A { boolean f(Object o) { return o instanceof B.C(int a, _); } }",
                "A.f=1",
            ),
            (
                "import module java.base; void main() { if (a) {} }",
                "main=2",
            ),
            ("record A(int a) { A { if (a < 0) {} } }", "A.A=2"),
            ("enum A { B { void f() {} }, C(1); A() {} }", "A.f=1 A.A=1"),
            (
                "class A { @a.B(c = {1}) <T> List<? super T> f() throws E { return a ? super.f() : A.class; } }",
                "A.f=2",
            ),
            (
                "class A { void f() { new B<>() { int g() { return a || b; } }; var c = new int[] {1}; } }",
                "A.f=1 g=2",
            ),
            (
                "@interface A { int[] a() default {1}; } interface B { default void f() {} }",
                "B.f=1",
            ),
            (
                "class A { int[] a = {1}; static {} String f() { return \"\"\"\n\"} if\"\"\"; } }",
                "A.f=1",
            ),
            ("module a.b { requires c; }", ""),
        ],
    );
}

#[test]
fn c_is_read_through_its_preprocessor_lines_and_macros() {
    let brace_twice =
        "int f(int a) {\n#ifdef A\n if (a > 1) {\n#else\n if (a > 2) {\n#endif\n }\n}\nint g() {}";
    let head_twice =
        "#if A\nint f(int a) {\n#elif B\nint f(long a) {\n#else\nint f() {\n#endif\n}\nint g() {}";
    let closed_twice =
        "int f() { if (a) {\n#ifdef A\n } else { }\n#else\n }\n#endif\n}\nint g() {}";
    let both_ways = "#ifdef A\nint f() { return 1; }\n#else\nint f() { return a ? 1 : 2; }\n#endif";
    assert_functions(
        "a.c",
        &[
            (brace_twice, "f=4 g=1"),
            (head_twice, "f=2 g=1"),
            (closed_twice, "f=3 g=1"),
            (both_ways, "f=1 f=2"),
            ("#if 0\nit's { broken\n#endif\nint f() {}", "f=1"),
            (
                "#define A(b) { if (b) \\\n { /*\n*/\n#error don't\nint f() {}",
                "f=1",
            ),
            ("int f(a, b) int a; struct c *b; { return a && b; }", "f=2"),
            ("void (*f(int a))(int) {} API int (g)(void) {}", "f=1 g=1"),
            (
                "API(int) f(void) __releases(a) { if EQ(a) each(b) { if (b) {} } }",
                "f=3",
            ),
            (
                "struct a *f(void) { goto *&&b; } struct c d = { 1 }; enum e { F };",
                "f=1",
            ),
            (
                "DEFINE_TEST(adds) { if (a) {} }\nMAIN { while (a) {} }",
                "adds=2 MAIN=2",
            ),
        ],
    );
}

#[test]
fn cpp_tells_references_from_conditions_and_classes_from_functions() {
    assert_functions(
        "a.cpp",
        &[
            (
                "BEGIN_NAMESPACE\nnamespace a { extern \"C\" { int f() {} } }\nEND_NAMESPACE",
                "f=1",
            ),
            (
                "class API(1) A final : public B<int> { public: ~A() {} int f() const LOCKED(a) {} };",
                "A.~A=1 A.f=1",
            ),
            (
                "template <class T = int>\nA<T>::\n  A(T&& a) : b{a ? 1 : 2}, c(a) {}",
                "A<T>::A=2",
            ),
            (
                "struct A { bool operator&&(A) {} int operator()() && {} A& operator=(A) {} };",
                "A.operator&&=1 A.operator()=1 A.operator==1",
            ),
            (
                "void f() { for (A&& a : b) g([](B&& c) { return c and d; }); A&& e = h<A&&>(); }",
                "f=3",
            ),
            (
                "void f() { struct A { int g() { return a || b; } }; }",
                "f=1 A.g=2",
            ),
            (
                "int f() try { R\"x(} if )\")x\"; 1'000; } catch (...) {}",
                "f=2",
            ),
            (
                "template <class T> auto f(T a) -> decltype(g(a)) requires requires { a; } {}",
                "f=1",
            ),
            ("auto f = [](int a) { return a ? 1 : 2; };", "f=2"),
            (
                "TEST(a, b) { if (c) {} }\nstd::vector<int> d{1, 2};",
                "TEST=2",
            ),
        ],
    );
}

#[test]
fn c_takes_opposite_conditions_for_the_branches_of_one() {
    let apart = "int f() {\n#ifdef A\n if (a) {\n#endif\n#if !defined(A)\n if (b) {\n#endif\n }\n}";
    let reversed = "int f() {\n#if A\n{ {\n#else\n{\n#endif\n#if !A\n}\n#else\n} }\n#endif\n}";
    assert_functions("a.c", &[(apart, "f=5"), (reversed, "f=3")]);
}

#[test]
fn nothing_before_a_function_in_c_or_cpp_hides_it() {
    assert_functions(
        "a.h",
        &[
            (
                "class A { PRIVATE_UNLESS_TESTED: void f() { a = b ? 1 : 2; } };",
                "A.f=2",
            ),
            (
                "class API aligned(8) A { void f() {} void g() {} };",
                "A.f=1 A.g=1",
            ),
            (
                "template <class T, bool B = sizeof(T) < 8> struct A { int f() {} };",
                "A.f=1",
            ),
            (
                "template <int N, class = enable_if_t<N < 8>> int f() {}",
                "f=1",
            ),
            ("#if 0\nTODO: x = y (z)\n#endif\nvoid f() {}", "f=1"),
            (
                "struct namespace *f() {} struct operator *g() {}",
                "f=1 g=1",
            ),
            (
                "struct a *GET(int b) NOTHROW {} int f(int a) hot(1) {}",
                "GET=1 f=1",
            ),
            ("WRAP(int f(int a) { return a || 1; })", "f=2"),
            ("A::A() : decltype(b){1} { if (a) {} }", "A::A=2"),
            (
                "int f(a) struct b { int c; } *a; { if (a) {} }",
                "(anonymous)=2",
            ),
        ],
    );
}
