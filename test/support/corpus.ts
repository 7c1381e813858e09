import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

const OWN = {
  plain: 'From: a@example.com\nSubject: Plain\n\n.dot\n\ttab and trailing space \n\n\n',
  utf8: 'From: a@example.com\nSubject: Voil\xc3\xa0 tout \xc3\xa0\n\nHi.\n',
  latin1:
    'From: a@example.com\nContent-Type: text/plain; charset=iso-8859-1\nContent-Transfer-Encoding: 8bit\n\nCaf\xe9\n',
  nested: [
    'From: a@example.com\nMIME-Version: 1.0\nContent-Type: multipart/mixed; boundary=a\n\npreamble',
    '--a\nContent-Type: multipart/alternative; boundary=b\n',
    '--b\nContent-Transfer-Encoding: quoted-printable\n\nsoft=\nbreak =3D\n--b--',
    '--a\nContent-Type: image/png; name=x.png\nContent-Transfer-Encoding: base64\n\niVBORw0KGgo=\n--a--\nepilogue\n',
  ].join('\n'),
};

/** A few messages of our own, and every `.eml` below the folder that POSTERN_CORPUS names. Line ends are as on the wire. */
export function corpus() {
  const folder = process.env.POSTERN_CORPUS;
  const names = folder ? readdirSync(folder, { recursive: true }).filter((name) => name.endsWith('.eml')) : [];
  const texts = [...Object.entries(OWN), ...names.map((name) => [name, readFileSync(join(folder, name), 'latin1')])];
  return texts.map(([name, text]) => ({ name, data: Buffer.from(text.replace(/\r?\n|(?<!\n)$/g, '\r\n'), 'latin1') }));
}
