# Turns the lines of `cargo tree` into a CycloneDX document. packaging/sbom gives the arguments.

def sha256($hex): [{alg: "SHA-256", content: $hex}];

# The checksum of each downloaded crate's archive, by "NAME VERSION".
def checksums:
    [$lock | scan("name = \"(.+)\"\nversion = \"(.+)\"\nsource = .+\nchecksum = \"(.+)\"")]
    | map({key: "\(.[0]) \(.[1])", value: .[2]})
    | from_entries;

# A line is "DEPTH|NAME vVERSION|LICENCE|REPOSITORY|". Our own crates have a path after the version.
def parse_line:
    capture("^(?<depth>[0-9]+)\\|(?<name>\\S+) v(?<version>[^ |]+)(?<path> .*)?\\|(?<licence>[^|]+)\\|(?<repository>[^|]*)\\|")
        // error("cargo tree gives no name, version and licence in: \(.)")
    | .depth |= tonumber
    | .purl = "pkg:cargo/\(.name)@\(.version | @uri)";

def component($checksums):
    {type: "library", "bom-ref": .purl, name, version, purl}
    # Older crates write a slash for OR.
    + {licenses: [{expression: (.licence | gsub(" */ *"; " OR "))}]}
    + if .path then {} else
        {hashes: sha256($checksums["\(.name) \(.version)"] // error("Cargo.lock has no checksum of \(.name)"))}
    end
    + if .repository == "" then {} else {externalReferences: [{type: "vcs", url: .repository}]} end;

# Each crate's purl, with the purls of the crates that it uses. A line's parent is the latest line
# that is one level above it.
def graph:
    reduce .[] as $crate ({ancestors: [], uses: {}};
        .ancestors = .ancestors[:$crate.depth] + [$crate.purl]
        | .uses[$crate.purl] += []
        | if $crate.depth > 0 then .uses[.ancestors[-2]] += [$crate.purl] else . end)
    | .uses;

# It comes with the compiler, so cargo does not list it, nor the crates that it is built from.
def standard_library:
    "pkg:generic/rust-std@\($rust)" as $purl
    | {
        type: "library",
        "bom-ref": $purl,
        name: "rust-std",
        version: $rust,
        purl: $purl,
        licenses: [{expression: "MIT OR Apache-2.0"}],
        externalReferences: [{type: "vcs", url: "https://github.com/rust-lang/rust"}]
    };

[inputs | parse_line] as $crates
| $crates[0] as $root
| checksums as $checksums
| standard_library as $std
| {
    bomFormat: "CycloneDX",
    specVersion: "1.6",
    version: 1,
    metadata: {
        timestamp: ($time | todate),
        lifecycles: [{phase: "build"}],
        tools: {components: [{type: "application", name: "packaging/sbom", version: $root.version}]},
        component: ($root | component($checksums) + {
            type: (if .name == "ecall-ffi" then "library" else "application" end),
            hashes: sha256($sha256)
        }),
        properties: [{name: "ecall:target", value: $target}, {name: "ecall:features", value: $features}]
    },
    components: (($crates[1:] | unique_by(.purl) | map(component($checksums))) + [$std]),
    dependencies: (
        $crates | graph | .[$root.purl] += [$std.purl] | .[$std.purl] = []
        | to_entries | sort_by(.key) | map({ref: .key, dependsOn: (.value | unique)})
    )
}
