! Loads a model that Python saved, and prints the scores and the log-density of each row of its input.
program score
  use, intrinsic :: iso_c_binding
  use, intrinsic :: iso_fortran_env, only: error_unit
  implicit none

  type, bind(c) :: factorfit_report
    real(c_double) :: objective
    integer(c_int64_t) :: n_iter, n_products, n_heywood
    integer(c_int32_t) :: stop_reason
    character(kind=c_char) :: message(252)
  end type

  interface
    integer(c_int) function factorfit_model_load(path, n_threads, model, report) bind(c)
      import
      character(kind=c_char), intent(in) :: path(*)
      integer(c_int32_t), value :: n_threads
      type(c_ptr) :: model
      type(factorfit_report) :: report
    end function

    integer(c_int) function factorfit_model_sizes(model, n, k, n_covariates, report) bind(c)
      import
      type(c_ptr), value :: model
      integer(c_int64_t) :: n, k, n_covariates
      type(factorfit_report) :: report
    end function

    integer(c_int) function factorfit_model_apply(model, operation, count, data, leading, extras, result, report) bind(c)
      import
      type(c_ptr), value :: model, extras
      integer(c_int32_t), value :: operation
      integer(c_int64_t), value :: count, leading
      real(c_double), intent(in) :: data(*)
      real(c_double) :: result(*)
      type(factorfit_report) :: report
    end function

    subroutine factorfit_model_destroy(model) bind(c)
      import
      type(c_ptr), value :: model
    end subroutine
  end interface

  integer(c_int32_t), parameter :: regression = 0, log_density = 100
  integer(c_int64_t), parameter :: one = 1
  character(4096) :: path
  type(c_ptr) :: model
  type(factorfit_report) :: report
  integer(c_int64_t) :: n, k, n_covariates
  real(c_double), allocatable :: row(:), scores(:)
  real(c_double) :: density(1)
  integer :: status

  call get_command_argument(1, path)
  call check(factorfit_model_load(trim(path)//c_null_char, 0, model, report))
  call check(factorfit_model_sizes(model, n, k, n_covariates, report))
  allocate (row(n), scores(k))
  do
    read (*, *, iostat=status) row
    if (status /= 0) exit
    call check(factorfit_model_apply(model, regression, one, row, one, c_null_ptr, scores, report))
    call check(factorfit_model_apply(model, log_density, one, row, one, c_null_ptr, density, report))
    print '(*(es26.17))', scores, density
  end do
  deallocate (row, scores)
  call factorfit_model_destroy(model)

contains

  subroutine check(outcome)
    integer(c_int), intent(in) :: outcome
    if (outcome == 0) return
    write (error_unit, '(*(a))') report%message(:findloc(report%message, c_null_char, 1) - 1)
    stop 1
  end subroutine

end program
