import fc from 'fast-check';
import { expect, test } from 'vitest';
import { readOriginator } from '../../lib/mail/originator.js';
import { succeed } from '../support/cli.js';
import { trickyFrom } from '../support/tricky-from.js';

const PYTHON = `
import email, email.policy, email.utils, json, sys
def read(raw):
    data = raw.encode('latin1') + b'\\r\\n\\r\\n'
    try: modern = email.message_from_bytes(data, policy=email.policy.default)['from'].addresses
    except Exception: modern = []
    value = raw.partition(':')[2]
    classic = [email.utils.getaddresses([each]) for each in [value, value.replace('\\r\\n', '')]]
    as_text = lambda text, codec: text.encode(codec, 'surrogateescape').decode()
    return [[as_text(each.addr_spec, 'utf8') for each in modern], *[[as_text(address, 'latin1') for _, address in each] for each in classic]]
print(json.dumps([read(raw) for raw in json.load(sys.stdin)]))`;

test.each([false, true])("both of Python's parsers read each accepted From as we do (signed: %s)", async (isSigned) => {
  const accepted = fc
    .sample(trickyFrom, { seed: 5322, numRuns: 20_000 })
    .flatMap((each) => readOriginator(each, isSigned) ?? []);
  const input = JSON.stringify(accepted.map(({ field }) => field.raw));
  const readings = JSON.parse(await succeed('/usr/bin/python3', ['-c', PYTHON], { input }));
  // One parser gives up on a name that begins or ends with a dot, and the other on a comma in a comment. Each then finds
  // nobody, and so nobody else.
  const givesUp = (reading, { raw }) => isSigned && reading.join() === '' && /^From:\s*\.|\.<|\([^)]*,/.test(raw);
  const differing = accepted.flatMap(({ field, addresses }, index) =>
    readings[index].every((reading) => reading.join() === addresses.join() || givesUp(reading, field))
      ? []
      : [[field.raw, ...readings[index]]],
  );
  expect(differing.slice(0, 8)).toEqual([]);
  expect(accepted.length).toBeGreaterThan(5000);
});
