name: filutils
display_name: filutils
categories: [Image Processing, Segmentation, Measurement, IO]
contributions:
  commands:
    - id: filutils.read
      title: Open a FITS map, a results folder, a catalog or DS9 regions
      python_name: filutils.napari.reader:get_reader
    - id: filutils.write_fits
      title: Save as FITS
      python_name: filutils.napari.writers:write_fits
    - id: filutils.write_ecsv
      title: Save as ECSV
      python_name: filutils.napari.writers:write_ecsv
    - id: filutils.web
      title: Simulate a web of filaments
      python_name: filutils.napari.reader:web
    - id: filutils.three_bands
      title: Simulate three bands
      python_name: filutils.napari.reader:three_bands
    - id: filutils.paper_simulation
      title: Simulate the paper's filament
      python_name: filutils.napari.reader:paper_simulation
    - id: filutils.extract
      title: Extract filaments and sources
      python_name: filutils.napari.extract:Extract
    - id: filutils.dust
      title: Fit column density and temperature
      python_name: filutils.napari.dust:Dust
    - id: filutils.dusty_cloud
      title: Simulate four Herschel bands
      python_name: filutils.napari.reader:dusty_cloud
    - id: filutils.prepare
      title: The Prepare stage
      python_name: filutils.napari.stages:Prepare
    - id: filutils.noise
      title: The Noise stage
      python_name: filutils.napari.stages:Noise
    - id: filutils.ridges
      title: The Ridges stage
      python_name: filutils.napari.stages:Ridges
    - id: filutils.evidence
      title: The Evidence stage
      python_name: filutils.napari.stages:Evidence
    - id: filutils.crests
      title: The Crests stage
      python_name: filutils.napari.stages:Crests
    - id: filutils.peaks
      title: The Peaks stage
      python_name: filutils.napari.stages:Peaks
    - id: filutils.profiles
      title: The Profiles stage
      python_name: filutils.napari.stages:Profiles
    - id: filutils.decompose
      title: The Decompose stage
      python_name: filutils.napari.stages:Decompose
    - id: filutils.clean
      title: The Clean stage
      python_name: filutils.napari.stages:Clean
    - id: filutils.reconstruct
      title: The Reconstruct stage
      python_name: filutils.napari.stages:Reconstruct
    - id: filutils.sources
      title: The Sources stage
      python_name: filutils.napari.stages:Sources
    - id: filutils.flatten
      title: The Flatten stage
      python_name: filutils.napari.stages:Flatten
    - id: filutils.refine
      title: The Refine stage
      python_name: filutils.napari.stages:Refine
    - id: filutils.skeleton
      title: The Skeleton stage
      python_name: filutils.napari.stages:Skeleton
    - id: filutils.measure
      title: The Measure stage
      python_name: filutils.napari.stages:Measure
  readers:
    - command: filutils.read
      accepts_directories: true
      filename_patterns:
        - "*.fits"
        - "*.fit"
        - "*.fts"
        - "*.fz"
        - "*.fits.gz"
        - "*.fits.bz2"
        - "*.fits.xz"
        - "*.fits.zip"
        - "*.fit.gz"
        - "*.fit.bz2"
        - "*.fit.xz"
        - "*.fit.zip"
        - "*.fts.gz"
        - "*.fts.bz2"
        - "*.fts.xz"
        - "*.fts.zip"
        - "*extraction.json"
        - "*.reg"
        - "*.crtf"
        - "*.ecsv"
        - "*.csv"
        - "*.tsv"
        - "*.txt"
        - "*.dat"
        - "*.cat"
        - "*.tbl"
        - "*.vot"
        - "*.xml"
  writers:
    - command: filutils.write_fits
      display_name: FITS image
      layer_types: [image]
      filename_extensions: [.fits]
    - command: filutils.write_fits
      display_name: FITS labels
      layer_types: [labels]
      filename_extensions: [.fits]
    - command: filutils.write_ecsv
      display_name: ECSV table
      layer_types: [points]
      filename_extensions: [.ecsv]
  sample_data:
    - command: filutils.web
      key: web
      display_name: Web of filaments and cores
    - command: filutils.three_bands
      key: three_bands
      display_name: The web in three bands
    - command: filutils.dusty_cloud
      key: dusty_cloud
      display_name: Cold dust in four Herschel bands
    - command: filutils.paper_simulation
      key: paper_simulation
      display_name: The paper's simulation
  widgets:
    - command: filutils.extract
      display_name: Extract
    - command: filutils.dust
      display_name: Dust
    - command: filutils.prepare
      display_name: Prepare
    - command: filutils.noise
      display_name: Noise
    - command: filutils.ridges
      display_name: Ridges
    - command: filutils.evidence
      display_name: Evidence
    - command: filutils.crests
      display_name: Crests
    - command: filutils.peaks
      display_name: Peaks
    - command: filutils.profiles
      display_name: Profiles
    - command: filutils.decompose
      display_name: Decompose
    - command: filutils.clean
      display_name: Clean
    - command: filutils.reconstruct
      display_name: Reconstruct
    - command: filutils.sources
      display_name: Sources
    - command: filutils.flatten
      display_name: Flatten
    - command: filutils.refine
      display_name: Refine
    - command: filutils.skeleton
      display_name: Skeleton
    - command: filutils.measure
      display_name: Measure
