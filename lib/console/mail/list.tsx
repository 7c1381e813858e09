import type { VNode } from 'preact';
import { useContext, useEffect, useRef } from 'preact/hooks';
import type { Located } from '../../admin/letter-lists.js';
import { briefly, nameIn, subjectOf } from '../format.js';
import { attempt, MayWrite } from '../widgets.js';
import { change } from './places.js';

interface RowProps {
  letter: Located;
  href: string;
  isOpen: boolean;
  isTicked: boolean;
  /** Whose name leads: the author's, or in Sent and Drafts the recipients'. */
  showsRecipients: boolean;
  showsBox: boolean;
  tick(): void;
}

export function Row({ letter, href, isOpen, isTicked, showsRecipients, showsBox, tick }: RowProps): VNode {
  const { read, starred, answered, hasAttachments, snippet, labels, to, receivedAt, mailbox } = letter;
  const row = useRef<HTMLLIElement>(null);
  useEffect(() => void (isOpen && row.current?.scrollIntoView({ block: 'nearest' })), [isOpen]);
  const subject = subjectOf(letter);
  const mayWrite = useContext(MayWrite);
  return (
    <li ref={row} class={`${read ? '' : 'unread'} ${isOpen ? 'current' : ''}`}>
      <div class="marks">
        {mayWrite && <input type="checkbox" aria-label={`Select ${subject}`} checked={isTicked} onChange={tick} />}
        <button
          type="button"
          class="star"
          disabled={!mayWrite}
          aria-label={`Star ${subject}`}
          aria-pressed={starred}
          onClick={() => attempt(() => change([letter], { starred: !starred }))}
        >
          {starred ? '★' : '☆'}
        </button>
      </div>
      <a href={href} aria-current={isOpen}>
        <span class="who">
          <span>
            {!read && <span class="unseen">Unread: </span>}
            {showsRecipients ? `To ${to.join(', ')}` : nameIn(letter)}
          </span>
          <time>
            {answered && <span title="Answered">↩ </span>}
            {hasAttachments && (
              <svg role="img" aria-label="Has attachments" viewBox="0 0 16 16">
                <path d="M12 5v6a4 4 0 0 1-8 0V4a2.7 2.7 0 0 1 5.4 0v7a1.4 1.4 0 0 1-2.8 0V5" />
              </svg>
            )}
            {briefly(receivedAt)}
          </time>
        </span>
        <span class="subject">{subject}</span>
        <small>{snippet}</small>
        {[...(showsBox ? [mailbox] : []), ...labels.filter((label) => !label.startsWith('$'))].map((label) => (
          <span key={label} class="badge">
            {label}
          </span>
        ))}
      </a>
    </li>
  );
}
