// The `name=value; name=value` lists of DKIM (RFC 6376 §3.2) and DMARC (RFC 7489 §6.3).

/** In order, with names in lower case. What has no "=" is left out. */
export const tagsOf = (list: string): [name: string, value: string][] =>
  list.split(';').flatMap((tag): [string, string][] => {
    const equals = tag.indexOf('=');
    return equals < 0 ? [] : [[tag.slice(0, equals).trim().toLowerCase(), tag.slice(equals + 1).trim()]];
  });
