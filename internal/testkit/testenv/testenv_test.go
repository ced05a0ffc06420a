package testenv

import (
	"os"
	"path/filepath"
	"testing"
)

func TestTracesAreFoundHoweverTheirFolderIsNamed(t *testing.T) {
	top := t.TempDir()
	suite := filepath.Join(top, "suite")
	trace, reference := filepath.Join(suite, "a.oracleGeneral.zst"), filepath.Join(top, "reference.csv")
	if err := os.Mkdir(suite, 0o700); err != nil {
		t.Fatal(err)
	}
	for _, file := range []string{trace, reference} {
		if err := os.WriteFile(file, nil, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	relative, err := filepath.Rel(Root(t), suite)
	if err != nil {
		t.Fatal(err)
	}
	for _, dir := range []string{top, suite, suite + "/", relative} {
		found := false
		t.Run("", func(t *testing.T) {
			t.Setenv("SCION_TEST_TRACES", dir)
			found = Traces(t, "suite", "a.oracleGeneral.zst") == trace && Traces(t, "suite") == suite && Traces(t, "reference.csv") == reference
		})
		if !found {
			t.Errorf("not found in %s", dir)
		}
	}
}
