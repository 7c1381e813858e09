// A message's content. Nothing of the sender's is ever put into this page as markup.

import { Fragment, type VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import { withoutOverrides } from '../../mail/display.js';
import type { Attachment } from '../../mail/message.js';
import { download, linkFor } from '../api.js';
import { bytes } from '../format.js';
import { Action } from '../widgets.js';

/** Brackets belong to a link only in pairs, and punctuation only inside it. */
const LINK = /((?:https?:\/\/|\bwww\.)(?:[^\s<>"()]|\([^\s<>"()]*\))+(?<![.,;:!?\]']))/i;
/** Lambda sends no more than this. */
const MAX_PREVIEW = 4_000_000;

function useLink(path: string): string | undefined {
  const [url, setUrl] = useState<string>();
  useEffect(() => void linkFor(path).then(setUrl, () => undefined), [path]);
  return url;
}

export const Text = ({ text }: { text: string }): VNode => (
  <div class="text">
    {text.split(LINK).map((piece, index) =>
      index % 2 === 0 ? (
        piece
      ) : (
        <a key={index} href={piece.replace(/^www\./i, 'https://$&')} target="_blank" rel="noreferrer">
          {piece}
        </a>
      ),
    )}
  </div>
);

export function Html({ path, html }: { path: string; html: string }): VNode {
  const [images, setImages] = useState(false);
  const source = useLink(`${path}&images=${images}`);
  return (
    <>
      {!images && /(src|srcset|background)\s*=\s*["']?(https?:|\/\/)|url\(/i.test(html) && (
        <p class="blocked">
          Remote images are blocked.{' '}
          <button type="button" onClick={() => setImages(true)}>
            Load images
          </button>
        </p>
      )}
      {source && (
        <iframe key={source} title="The message" sandbox="allow-popups allow-popups-to-escape-sandbox" src={source} />
      )}
    </>
  );
}

export const Headers = ({ headers }: { headers: { name: string; value: string }[] }): VNode => (
  <dl class="text">
    {headers.map(({ name, value }, index) => (
      <Fragment key={index}>
        <dt>{name}</dt>
        <dd>{value}</dd>
      </Fragment>
    ))}
  </dl>
);

function Preview({ path, name }: { path: string; name: string }): VNode | null {
  const url = useLink(`${path}&preview=true`);
  const [isBroken, setBroken] = useState(false);
  return url && !isBroken ? (
    <a href={url} target="_blank" rel="noreferrer">
      <img src={url} alt={`Preview of ${name}`} onError={() => setBroken(true)} />
    </a>
  ) : null;
}

export function Files({ files, pathOf }: { files: Attachment[]; pathOf: (index: number) => string }): VNode | null {
  if (files.length === 0) return null;
  return (
    <ul class="files" aria-label="Attachments">
      {files.map(({ name, type, size }, index) => (
        <li key={index}>
          {/^image\/(png|jpeg|gif|webp)$/.test(type) && size <= MAX_PREVIEW && index < 12 && (
            <Preview path={pathOf(index)} name={withoutOverrides(name)} />
          )}
          <Action reads run={() => download(pathOf(index))}>
            ↓ {withoutOverrides(name) || type} ({bytes(size)})
          </Action>
        </li>
      ))}
    </ul>
  );
}
