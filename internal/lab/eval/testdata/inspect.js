// Returns what is wrong with the report as the browser has laid it out.
(() => {
  const faults = [];
  const all = (selector, root = document) => [...root.querySelectorAll(selector)];
  if (document.title === "owned" || all("script, img, link, iframe").length) faults.push("a name became markup");
  if (performance.getEntriesByType("resource").length) faults.push("the page needs other files");
  if (document.documentElement.scrollWidth > innerWidth) faults.push("the page is wider than the window");

  const colours = new Map();
  const noteColour = (label, colour) => {
    const policy = label.trim().split(" (")[0];
    if ((colours.get(policy) ?? colour) !== colour) faults.push(`${policy} has two colours`);
    colours.set(policy, colour);
  };
  for (const swatch of all(".swatch")) noteColour(swatch.parentNode.textContent, getComputedStyle(swatch).backgroundColor);

  const charts = all("svg");
  if (charts.length < 15) faults.push(`only ${charts.length} charts`);
  for (const chart of charts) {
    const frame = chart.getBoundingClientRect();
    const texts = all("text", chart).map(text => ({ name: text.textContent, box: text.getBoundingClientRect() }));
    const words = texts.filter(text => /^[A-Z][a-z]/.test(text.name));
    if (!words.some(w => w.box.width > w.box.height) || !words.some(w => w.box.height > w.box.width)) {
      faults.push(`an axis has no label: ${texts.map(text => text.name)}`);
    }
    const dots = all("path", chart).filter(path => getComputedStyle(path).fill !== "none" && path.getBoundingClientRect().width < 20)
      .map(path => ({ name: "a dot", box: path.getBoundingClientRect(), colour: getComputedStyle(path).fill }));
    texts.forEach(({ name, box }, i) => {
      if (box.left < frame.left || box.right > frame.right || box.top < frame.top || box.bottom > frame.bottom) faults.push(`${name} is cut off`);
      for (const other of [...texts.slice(i + 1), ...dots]) {
        const across = Math.min(box.right, other.box.right) - Math.max(box.left, other.box.left);
        const down = Math.min(box.bottom, other.box.bottom) - Math.max(box.top, other.box.top);
        if (across > 1 && down > 1) faults.push(`${name} overlaps ${other.name}`);
      }
      const dot = colours.has(name.split(" (")[0]) && dots.find(d => Math.abs(d.box.top + d.box.bottom - box.top - box.bottom) < box.height);
      if (dot) noteColour(name, dot.colour);
    });
  }
  return faults;
})()
