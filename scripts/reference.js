// Prints docs/configuration.md from postern.schema.json.
import { readFileSync } from 'node:fs';

const schema = JSON.parse(readFileSync('postern.schema.json', 'utf8'));

const INTRO = `# Configuration

<!-- Made from the schema by \`npm run schema\`. -->

One YAML or JSON file configures every way of running. \`postern config check\` finds mistakes, and an unknown key is one.
For completion in an editor, begin the file with \`# yaml-language-server: $schema=PATH/postern.schema.json\`.

- **A secret** is \`{ env: NAME }\`, \`{ file: PATH }\`, or \`{ secret: NAME }\` in Secrets Manager. It is read again every
  second, or from Secrets Manager every minute. Paths start at the configuration file.
- **A duration** is such as \`30s\`, \`5m\`, \`1h\` or \`3d\`; a bare number is seconds. **A size** counts in 1024s.
- **A list** of one item needs no brackets.
`;

const resolved = ({ $ref, allOf, ...node }) => {
  const inner = allOf?.[0] ?? ($ref && schema.definitions[$ref.split('/').at(-1)]);
  return inner ? { ...resolved(inner), ...node } : node;
};
const itemOf = (node) => node.items ?? node.anyOf?.find(({ type }) => type === 'array')?.items;
const code = (value) => `\`${typeof value === 'string' ? value : JSON.stringify(value).replaceAll('"', '')}\``;

function kindOf(node) {
  if (node.expects)
    return node.expects.replace(/^(a (duration|size)) such as.*/, '$1').replace('a whole number from ', '');
  if (node.enum ?? node.const) return (node.enum ?? [node.const]).map(code).join(', ');
  if (itemOf(node)) return `list: ${kindOf(resolved(itemOf(node)))}`;
  if (node.properties) return 'keys';
  if (node.type === 'object') return `by name: ${kindOf(resolved(node.additionalProperties))}`;
  return 'text';
}

/** The keys below a node, and the step to them. */
function below(node) {
  if (node.expects) return {};
  if (node.properties ?? node.oneOf) return { node, step: '' };
  const inner = itemOf(node) ?? node.additionalProperties;
  const found = typeof inner === 'object' ? below(resolved(inner)) : {};
  return { node: found.node, step: itemOf(node) ? '[]' : '.NAME' };
}

function rowsOf({ properties, required = [] }, prefix = '', skip = () => false, deep = true) {
  return Object.entries(properties).flatMap(([key, written]) => {
    const node = resolved(written);
    if (skip(key, written)) return [];
    const fallback = required.includes(key)
      ? 'required'
      : node.default === undefined || JSON.stringify(node.default) === '{}'
        ? ''
        : code(node.default);
    const row = `| ${code(prefix + key)} | ${kindOf(node)} | ${fallback} | ${(node.description ?? '').replaceAll('|', '\\|')} |`;
    const inner = deep ? below(node) : {};
    return [
      ...(inner.node && !node.description ? [] : [row]),
      ...(inner.node ? rowsOf(inner.node, `${prefix}${key}${inner.step}.`) : []),
    ];
  });
}

const table = (rows) => ['| Key | Value | Default | Meaning |', '| --- | --- | --- | --- |', ...rows].join('\n');

function destinationTables({ oneOf }) {
  const [first] = oneOf;
  const same = (key, node) => JSON.stringify(first.properties[key]) === JSON.stringify(node);
  const isCommon = (key, node) =>
    same(key, node) && oneOf.filter(({ properties }) => same(key, properties[key])).length >= oneOf.length - 1;
  return [
    'Every type has these keys, except that a pool has only those in its own table.',
    table(rowsOf(first, '', (key, node) => !isCommon(key, node))),
    ...oneOf.flatMap((each) => {
      const type = each.properties.type.const;
      return [
        `### type: ${type}`,
        table(rowsOf(each, '', (key, node) => key === 'type' || (type !== 'pool' && isCommon(key, node)))),
      ];
    }),
  ];
}

const isSection = (written) => below(resolved(written)).node;
const sections = Object.entries(schema.properties).filter(([, written]) => isSection(written));
const blocks = sections.flatMap(([key, written]) => {
  const { node, step } = below(resolved(written));
  const lead = [written.description, { '[]': 'A list.', '.NAME': 'By name.' }[step]].filter(Boolean).join(' ');
  return [`## ${key}`, ...(lead ? [lead] : []), ...(node.oneOf ? destinationTables(node) : [table(rowsOf(node))])];
});
console.log(
  [
    INTRO.trimEnd(),
    table(rowsOf(schema, '', (key, written) => key === '$schema' || isSection(written))),
    ...blocks,
  ].join('\n\n'),
);
