-- One reading of a telephone number, for callers' numbers and for stored ones, however they are entered.

-- The same for every spelling of one outside number: its E.164 digits. An inside number is its own key.
-- "home" is the site's calling code.
CREATE FUNCTION vmgate._number_key(written text, home text) RETURNS text LANGUAGE plpgsql IMMUTABLE AS $$
DECLARE
  -- In these countries a leading zero is part of the number, and not a trunk prefix.
  keeps_zero CONSTANT text[] := '{39,225,229,241,242,378}';
  trunk CONSTANT text := CASE WHEN home = ANY (keeps_zero) THEN NULL WHEN home = '1' THEN '1' WHEN home IN ('7', '375', '993') THEN '80?'
    WHEN home = '370' THEN '[08]' WHEN home = '36' THEN '06' ELSE '0' END;
  abroad CONSTANT text := CASE home WHEN '1' THEN '011|00' WHEN '61' THEN '0011|00' WHEN '81' THEN '010|00'
    WHEN '7' THEN '810|00' WHEN '375' THEN '810|00' ELSE '00' END;
  digits CONSTANT text := regexp_replace(written, '[^0-9]', '', 'g');
  -- Eight digits, and in North America ten, so that no inside number is taken for an outside one with a prefix.
  national CONSTANT text := CASE home WHEN '1' THEN '([0-9]{10})$' ELSE '([0-9]{8,})$' END;
  whole text;
  code text;
BEGIN
  IF length(digits) < 8 THEN RETURN digits; END IF;
  whole := coalesce(
    CASE WHEN written ~ '^[^0-9]*\+' THEN digits END,
    substring(digits FROM '^(?:' || abroad || ')([1-9][0-9]{7,})$'),
    home || substring(digits FROM '^' || trunk || national),
    -- Some national numbers begin with their own country's code.
    CASE WHEN digits ~ ('^' || home || national) AND NOT (home IN ('39', '52', '55', '91') AND length(digits) = 10) THEN digits END,
    CASE WHEN length(digits) <= 10 OR digits ~ '^0' OR (home IN ('55', '86') AND length(digits) = 11) THEN home || digits END,
    digits);
  -- No calling code begins another.
  code := coalesce(substring(whole FROM '^(1|7|2[07]|3[0-469]|4[013-9]|5[1-8]|6[0-6]|8[1246]|9[0-58])'), left(whole, 3));
  RETURN CASE WHEN code = ANY (keeps_zero) OR code = '1' THEN whole ELSE regexp_replace(whole, '^' || code || '0', code) END;
END $$;

ALTER TABLE vmgate._numbers ADD written text, ADD key text, ADD is_first boolean NOT NULL DEFAULT false;
UPDATE vmgate._numbers n SET written = a.number FROM vmgate.alternate_extensions a
WHERE (a.number, lower(a.mailbox_context)) = ('+' || n.digits, n.context);
UPDATE vmgate._numbers SET written = coalesce(written, digits),
  key = vmgate._number_key(coalesce(written, digits), (SELECT country_code FROM vmgate.settings));
CREATE INDEX ON vmgate._numbers (key, context);
-- Not over every row: a user may have two spellings, and two users may have had them from before. "vmgate doctor" names those.
CREATE UNIQUE INDEX number_already_belongs_to_a_user_in_another_spelling ON vmgate._numbers (key, context) WHERE is_first;
COMMENT ON COLUMN vmgate._numbers.written IS 'The number with its plus, if it has one.';
COMMENT ON COLUMN vmgate._numbers.key IS 'The same for every spelling of the number.';
COMMENT ON COLUMN vmgate._numbers.is_first IS 'No other row had this key when it was added. Of two that are added at once, one is refused.';

CREATE OR REPLACE FUNCTION vmgate._claim_number(number text, claimant uuid) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
  own text := ltrim(number, '+');
  own_key text := vmgate._number_key(number, (SELECT country_code FROM vmgate.settings));
  within text := (SELECT lower(mailbox_context) FROM vmgate.users WHERE id = claimant);
  owner text;
BEGIN
  SELECT u.alias INTO owner FROM vmgate.users u WHERE u.id = coalesce(
    (SELECT user_id FROM vmgate._numbers WHERE (digits, context) = (own, within)),
    (SELECT user_id FROM vmgate._numbers WHERE (key, context) = (own_key, within) AND user_id <> claimant LIMIT 1));
  IF FOUND THEN
    RAISE unique_violation USING MESSAGE = format('the number %s already belongs to user %s', number, owner);
  END IF;
  INSERT INTO vmgate._numbers (digits, user_id, context, written, key, is_first)
  VALUES (own, claimant, within, number, own_key, NOT EXISTS (SELECT FROM vmgate._numbers WHERE (key, context) = (own_key, within)));
END $$;

CREATE FUNCTION vmgate._read_numbers_again() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  UPDATE vmgate._numbers SET key = vmgate._number_key(written, NEW.country_code), is_first = false WHERE length(digits) >= 8;
  RETURN NULL;
END $$;
CREATE TRIGGER read_numbers_again AFTER UPDATE ON vmgate.settings FOR EACH ROW WHEN (NEW.country_code <> OLD.country_code)
EXECUTE FUNCTION vmgate._read_numbers_again();

-- Those who have this number as it is written or, if nobody has, in another spelling. A null context is every one.
CREATE FUNCTION vmgate._users_with_number(number text, within text) RETURNS uuid[] LANGUAGE plpgsql STABLE AS $$
DECLARE
  ids uuid[] := ARRAY(SELECT DISTINCT user_id FROM vmgate._numbers
    WHERE digits = regexp_replace(number, '[^0-9]', '', 'g') AND context = coalesce(lower(within), context));
  wanted text := vmgate._number_key(number, (SELECT country_code FROM vmgate.settings));
BEGIN
  IF ids <> '{}' THEN RETURN ids; END IF;
  RETURN ARRAY(SELECT DISTINCT user_id FROM vmgate._numbers WHERE key = wanted AND context = coalesce(lower(within), context));
END $$;

-- For sign-in: whose mailbox this is or, if there is no such mailbox, whose number. Null unless it is one user's.
CREATE FUNCTION vmgate._user_with_number(typed text) RETURNS uuid LANGUAGE plpgsql STABLE AS $$
DECLARE
  within text := substring(typed FROM '@(.*)');
  number text := regexp_replace(split_part(typed, '@', 1), '[\s()+.-]', '', 'g');
  ids uuid[] := ARRAY(SELECT id FROM vmgate._mailboxes_named(typed));
BEGIN
  IF ids = '{}' AND number ~ '^[0-9]+$' THEN
    ids := ARRAY(SELECT id FROM vmgate._mailboxes_named(concat(number, '@' || within)));
    IF ids = '{}' THEN ids := vmgate._users_with_number(split_part(typed, '@', 1), within); END IF;
  END IF;
  RETURN CASE cardinality(ids) WHEN 1 THEN ids[1] END;
END $$;
