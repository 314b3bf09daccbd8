# Turns the rustdoc JSON of several crates into a Rust library that uses their whole public API, one
# use to a line. tests/compatibility compiles it against later versions of the crates. The compiler
# follows re-exports and compares types, neither of which cargo-semver-checks does.
#
# Input: an array of the crates' JSON. $hidden says whether #[doc(hidden)] items count as public.
# Anything that this program cannot write is an error, so that no item goes unchecked in silence.

def kind: .inner | keys[0];
def is_shown: $hidden or all(.attrs[]; . != {other: "#[doc(hidden)]"});
def is_public: .visibility == "public" and is_shown;
def is_exhaustive: all(.attrs[]; . != "non_exhaustive");
def commas: join(", ");
def angled: if length == 0 then "" else "<\(commas)>" end;

# Finding the public items

# Ids are local to a crate's JSON. This gives each one that names a type or trait a `definition`,
# the path at which it is defined, which is the same in every crate.
def with_definitions($crate):
  walk(if type == "object" and has("id") and (has("path") or has("source"))
       then .definition = ($crate.paths[.id | tostring].path // [] | join("::"))
       else . end);

def item($crate): $crate.index[tostring] | with_definitions($crate);

# Each public item below this module as {path, definition, crate, item, is_shown}. A re-export from
# another crate has no item. Hidden items are included, since a shown signature may name one.
def exports($crate; $prefix; $is_prefix_shown):
  .inner.module.items[] | item($crate) | select(.visibility == "public")
  | if .inner.use.is_glob then error("cannot follow a glob in \($prefix)") else . end
  | "\($prefix)::\(.inner.use.name // .name)" as $path
  | (.inner.use.id // .id | tostring) as $id
  | ($id | item($crate)) as $item
  | ($is_prefix_shown and is_shown and ($item == null or ($item | is_shown))) as $is_shown
  | {$path, $crate, $item, $is_shown, definition: ($crate.paths[$id].path | join("::"))},
    ($item | select(.inner.module) | exports($crate; $path; $is_shown));

# Writing types. $scope has `names`, the public path of each definition; `self`, the type that Self
# stands for; and `elided`, the name to give an elided lifetime.

# Stands for a type of ours that has no public path.
def unnameable: "impl Sized";

# Other crates define their types in private modules, and export them nearer the root.
def path_of($scope):
  (.definition | split("::")) as $parts
  | if $scope.names[.definition] then $scope.names[.definition]
    elif $parts[0] | startswith("ecall_") then unnameable
    elif $parts[0] | IN("core", "alloc", "std") then "std::\($parts[1])::\($parts[-1])"
    elif $parts[0] == "serde_core" then "serde::\($parts[1])::\($parts[-1])"
    else .definition end;

def lifetime($scope): if . == null or . == "'_" then $scope.elided // "'_" else . end;

# A type, or one of the bounds and arguments that occur in types.
def rust($scope):
  def arguments:
    if . == null then ""
    elif .parenthesized then
      .parenthesized | "(\(.inputs | map(rust($scope | .elided = null)) | commas))"
        + (if .output then " -> \(.output | rust($scope))" else "" end)
    else
      .angle_bracketed
      | [(.args[] | rust($scope)), (.constraints[] | "\(.name) = \(.binding.equality | rust($scope))")]
      | angled
    end;
  keys[0] as $kind | .[$kind]
  | if $kind == "primitive" then .
    elif $kind == "generic" then (if . == "Self" then $scope.self else . end)
    elif $kind == "resolved_path" then path_of($scope) + (.args | arguments)
    elif $kind == "borrowed_ref" then
      "&\(.lifetime | lifetime($scope)) \(if .is_mutable then "mut " else "" end)(\(.type | rust($scope)))"
    elif $kind == "tuple" then "(\(map(rust($scope) + ",") | join(" ")))"
    elif $kind == "slice" then "[\(rust($scope))]"
    elif $kind == "array" then "[\(.type | rust($scope)); \(.len)]"
    elif $kind == "function_pointer" then "fn" + ({parenthesized: (.sig | .inputs |= map(.[1]))} | arguments)
    elif $kind == "impl_trait" then "impl " + (map(select(.use | not) | rust($scope)) | join(" + "))
    elif $kind == "dyn_trait" then "dyn " + (.traits | map({resolved_path: .trait} | rust($scope)) | join(" + "))
    elif $kind == "trait_bound" then {resolved_path: .trait} | rust($scope)
    elif $kind == "lifetime" or $kind == "outlives" then lifetime($scope)
    elif $kind == "type" then rust($scope)
    else error("cannot write a type of kind \($kind)") end;

# The input is a list of rustdoc's `generics`. The lifetime 'elided is always declared.
def parameters($scope):
  [.[].params[]] as $all
  | ["'elided", ($all[] | select(.kind.lifetime) | .name),
     ($all[] | select(.kind.type.is_synthetic == false)
      | "\(.name): \(.kind.type.bounds | map(rust($scope)) | join(" + "))")]
  | angled;

def where_clause($scope):
  [.[].where_predicates[].bound_predicate
   | "\(.type | rust($scope)): \(.bounds | map(rust($scope)) | join(" + "))"]
  | if length == 0 then "" else " where \(commas)" end;

# A function with these generics and this signature, such as "(x: u8) -> u8".
def function($scope; $generics; $signature; $body):
  "fn uses\($generics | parameters($scope))\($signature)\($generics | where_clause($scope)) { \($body) }";

# Using each kind of item

# Calls the function from one with the same signature. The future of an async one must be Send,
# given arguments that are.
def use_function($scope; $path; $outer_generics):
  .inner.function
  | (.sig.inputs[0] | .[0] == "self" and .[1].borrowed_ref != null) as $borrows_self
  | ($scope | .elided = if $borrows_self then "'elided" else null end) as $as_self
  | .header.is_async as $is_async
  | [.sig.inputs | to_entries[] | .key as $n | .value[1]
     | "a\($n): \(rust(if $n == 0 then $as_self else $scope end))"
       + (if $is_async and .impl_trait then " + Send + Sync" else "" end)] as $inputs
  | "\($path)(\([range($inputs | length) | "a\(.)"] | commas))" as $call
  | (.sig.output // {tuple: []} | rust($as_self)) as $output
  | (if .header.is_const then "const " elif $is_async then "async " else "" end)
    + function($scope; $outer_generics + [.generics]; "(\($inputs | commas)) -> \($output)";
        if $is_async then "sendable(\($call)).await" else $call end);

def use_inherent_impl($scope; $crate; $path):
  . as $impl
  | ($scope | .self = ($impl.for | rust($scope))) as $scope
  | .items[] | item($crate) | select(is_public)
  | if kind == "function" then use_function($scope; "\($path)::\(.name)"; [$impl.generics])
    else "const _: \(.inner.assoc_const.type | rust($scope)) = \($path)::\(.name);" end;

# This covers auto traits too. It leaves out the traits that stable Rust cannot name, and impls
# that involve a private type, since no program can depend on those.
def use_trait_impl($scope; $crate):
  select(.is_negative | not)
  | select(.trait.path | IN("Freeze", "StructuralPartialEq", "TrivialClone", "UnsafeUnpin") | not)
  | [.items[] | item($crate) | select(.inner.assoc_type)
     | {name, binding: {equality: .inner.assoc_type | {type}}}] as $associated
  | (.trait | .args.angle_bracketed |= {args: (.args // []), constraints: $associated}) as $trait
  | (.for | rust($scope | .elided = "'elided")) as $self
  | ($scope | .elided = "'elided" | .self = $self) as $scope
  | function($scope; [.generics]; "(x: \($self)) -> impl \({resolved_path: $trait} | rust($scope))"; "x")
  | select(contains(unnameable) | not);

# Reads each public field of a struct or variant, and builds one if a program could.
def use_fields($scope; $crate; $path; $generics):
  (kind == "variant") as $is_variant
  | .inner[].kind as $shape
  | [$shape | objects | (.tuple // .[].fields)[] | item($crate)] as $fields
  | [$fields[] | select(is_public or ($is_variant and is_shown))
     | {name, type: (.inner.struct_field | rust($scope))}] as $open
  | ($open[] | function($scope; [$generics]; "(x: &\($scope.self)) -> *const \(.type)";
       "match x { \($path) { \(.name): field, .. } => &raw const *field, _ => panic!() }")),
    (select(is_exhaustive and ($open | length) == ($fields | length))
     | (if $shape | type == "string" then ""
        elif $shape.tuple then "(\($open | map("a\(.name)") | commas))"
        else " { \($open | map("\(.name): a\(.name)") | commas) }" end) as $values
     | function($scope; [$generics];
         "(\($open | map("a\(.name): \(.type)") | commas)) -> \($scope.self)"; $path + $values));

def use_variants($scope; $crate; $path):
  .inner.enum.generics as $generics
  | [.inner.enum.variants[] | item($crate)] as $variants
  | ($variants[] | select(is_shown) | "\($path)::\(.name)" as $variant
     | "use \($variant) as _;", use_fields($scope; $crate; $variant; $generics)),
    (select(is_exhaustive)
     | function($scope; [$generics]; "(x: \($scope.self))";
         "match x { \($variants | map("\($path)::\(.name) { .. } => {}") | join(" ")) }")),
    # A program may cast an enum without fields to a number.
    (select(all($variants[]; .inner.variant.kind == "plain"))
     | foreach $variants[] as $variant (-1; $variant.inner.variant.discriminant.value // . + 1 | tonumber;
         "assert!(\($path)::\($variant.name) as i128 == \(.));"));

def use_export($names):
  . as {$path, $crate, $item}
  | ([$item.inner[]?.generics.params[]?.name] | angled) as $arguments
  | {$names, self: ($path + $arguments)} as $scope
  | "use \($path) as _;",
    ($item | values | kind as $kind | .inner[$kind] as $inner
     | if $kind == "module" then empty
       elif $kind == "function" then use_function($scope; $path; [])
       elif $kind == "constant" then "const _: \($inner.type | rust($scope)) = \($path);"
       elif $kind == "type_alias" then
         function($scope; [$inner.generics]; "(x: \($scope.self)) -> \($inner.type | rust($scope))"; "x")
       elif $kind == "struct" or $kind == "enum" then
         (if $kind == "struct" then use_fields($scope; $crate; $path; $inner.generics)
          else use_variants($scope; $crate; $path) end),
         ($inner.impls[] | $crate.index[tostring].inner.impl | select(.blanket_impl == null)
          | with_definitions($crate)
          | if .trait then use_trait_impl($scope; $crate) else use_inherent_impl($scope; $crate; $path) end)
       else error("cannot use \($path), a \($kind)") end);

# Two paths that named one type must still do so.
def use_second_path($names; $types):
  select($types[.definition] and .path != $names[.definition])
  | "fn uses(x: \(.path)) -> \($names[.definition]) { x }";

[.[] | . as $crate | .root | item($crate) | exports($crate; .name; true)] as $exports
| ($exports | sort_by(.is_shown) | map(select(.item) | {(.definition): .path}) | add) as $names
| ($exports | map(select(.item.inner | .struct or .enum) | {(.definition): true}) | add) as $types
| "#![allow(warnings)]",
  "fn sendable<T: Send>(value: T) -> T { value }",
  ($exports[] | select(.is_shown) | use_export($names), use_second_path($names; $types)
   | "const _: () = { \(.) };")
